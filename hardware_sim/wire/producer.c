/* A GenTL producer with one camera. It keeps handles and buffers; the camera itself is camera.py,
   reached through the socket camera.sock in this library's folder. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

enum { OK = 0, NOT_IMPLEMENTED = -1003, IO = -1010, TIMEOUT = -1011,
       NOT_AVAILABLE = -1014, TOO_SMALL = -1016, EXHAUSTED = -1020 };
enum { STRING = 1, INT32 = 5, UINT64 = 8, PTR = 10, BOOL8 = 11, SIZET = 12 };
enum { PRESENT, OPEN, READ, WRITE, FETCH, FLUSH };
enum { NEW_BUFFER_EVENT = 1, MAX_BUFFERS = 32, XML_SIZE_ADDRESS = 0xFFF8, XML_ADDRESS = 0x10000 };

typedef struct { uint64_t operation, address, size; } request;
typedef struct { int64_t status; uint64_t size, frame_id, timestamp, left, top, width, height, format, incomplete; } reply;
typedef struct { void *memory, *user; size_t size; uint64_t queued_at; reply frame; } buffer;

static char system_handle, interface_handle, device_handle, port_handle, stream_handle, event_handle;
static buffer buffers[MAX_BUFFERS];
static uint64_t queue_clock;
static int camera = -1;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static int transfer(int link, void *data, size_t size, int sending) {
  for (size_t done = 0; done < size;) {
    ssize_t moved = sending ? send(link, (char *)data + done, size - done, MSG_NOSIGNAL) : recv(link, (char *)data + done, size - done, 0);
    if (moved > 0) done += moved;
    else if (moved == 0 || errno != EINTR) return 0;
  }
  return 1;
}

static int call(int link, int operation, uint64_t address, void *data, size_t size, reply *answer) {
  request question = {operation, address, size};
  reply unused;
  if (!answer) answer = &unused;
  pthread_mutex_lock(&lock);
  int good = transfer(link, &question, sizeof question, 1) && (operation != WRITE || transfer(link, data, size, 1)) &&
             transfer(link, answer, sizeof *answer, 0) && answer->size <= size && transfer(link, data, answer->size, 0);
  pthread_mutex_unlock(&lock);
  return good ? answer->status : IO;
}

static int dial(void) {
  Dl_info self;
  struct sockaddr_un address = {AF_UNIX};
  dladdr(&system_handle, &self);
  int folder = strrchr(self.dli_fname, '/') - self.dli_fname, link = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
  snprintf(address.sun_path, sizeof address.sun_path, "%.*s/camera.sock", folder, self.dli_fname);
  connect(link, (struct sockaddr *)&address, sizeof address);
  return link;
}

static int give(int32_t *type, void *out, size_t *size, int32_t kind, const void *value, size_t length) {
  if (type) *type = kind;
  if (out && *size < length) return TOO_SMALL;
  if (out) memcpy(out, value, length);
  *size = length;
  return OK;
}

#define INFO int32_t command, int32_t *type, void *out, size_t *size
#define PASS command, type, out, size
#define TEXT(value) give(type, out, size, STRING, value, strlen(value) + 1)
#define NUMBER(kind, ctype, value) give(type, out, size, kind, &(ctype){value}, sizeof(ctype))
#define SIZE(value) NUMBER(SIZET, size_t, value)
#define IF_OFFERED(value) (value == UINT64_MAX ? NOT_AVAILABLE : NUMBER(UINT64, uint64_t, value))
#define FLAG(value) NUMBER(BOOL8, uint8_t, value)
#define LISTED(...) ({ const char *list[] = {__VA_ARGS__}; \
  command >= 0 && command < sizeof list / sizeof *list && list[command] ? TEXT(list[command]) : NOT_AVAILABLE; })
#define NOTHING_TO_DO(name) int name() { return OK; }
#define ABSENT(name) int name() { return NOT_IMPLEMENTED; }

NOTHING_TO_DO(GCInitLib) NOTHING_TO_DO(GCCloseLib) NOTHING_TO_DO(TLClose) NOTHING_TO_DO(IFClose) NOTHING_TO_DO(DSClose)
NOTHING_TO_DO(DSStartAcquisition) NOTHING_TO_DO(DSStopAcquisition) NOTHING_TO_DO(GCUnregisterEvent) NOTHING_TO_DO(EventKill)
ABSENT(GCGetPortURL) ABSENT(EventGetDataInfo) ABSENT(DSAllocAndAnnounceBuffer) ABSENT(DSGetBufferID) ABSENT(GCReadPortStacked)
ABSENT(GCWritePortStacked) ABSENT(DSGetBufferChunkData) ABSENT(DSGetNumBufferParts) ABSENT(DSGetBufferPartInfo)
ABSENT(DSAnnounceCompositeBuffer) ABSENT(DSGetNumFlows) ABSENT(DSGetFlowInfo) ABSENT(DSGetNumBufferSegments) ABSENT(DSGetBufferSegmentInfo)

int GCGetInfo(INFO) {
  if (command == 8) return NUMBER(INT32, int32_t, 0);
  return LISTED("fpt-sim", "fpt-instrument", "virtual producer", "1", "Custom", "producer.cti", "producer.cti", "fpt-sim");
}
int GCGetLastError(int32_t *code, char *out, size_t *size) { int32_t *type = NULL; *code = IO; return TEXT("virtual camera error"); }

int TLOpen(void **handle) { *handle = &system_handle; return OK; }
int TLGetInfo(void *handle, INFO) { return GCGetInfo(PASS); }
int TLUpdateInterfaceList(void *handle, uint8_t *changed, uint64_t timeout) { if (changed) *changed = 0; return OK; }
int TLGetNumInterfaces(void *handle, uint32_t *count) { *count = 1; return OK; }
int TLGetInterfaceID(void *handle, uint32_t index, char *out, size_t *size) { int32_t *type = NULL; return TEXT("bus"); }
int IFGetInfo(void *handle, INFO) { return LISTED("bus", "virtual bus", "Custom"); }
int TLGetInterfaceInfo(void *handle, const char *id, INFO) { return IFGetInfo(handle, PASS); }
int TLOpenInterface(void *handle, const char *id, void **opened) { *opened = &interface_handle; return OK; }

int IFGetParentTL(void *handle, void **parent) { *parent = &system_handle; return OK; }
int IFUpdateDeviceList(void *handle, uint8_t *changed, uint64_t timeout) { if (changed) *changed = 1; return OK; }
int IFGetNumDevices(void *handle, uint32_t *count) {
  int link = dial();
  *count = call(link, PRESENT, 0, NULL, 0, NULL) == OK;
  close(link);
  return OK;
}
int IFGetDeviceID(void *handle, uint32_t index, char *out, size_t *size) { int32_t *type = NULL; return TEXT("camera"); }
int DevGetInfo(void *handle, INFO) {
  if (command == 5) return NUMBER(INT32, int32_t, 1);
  if (command == 9) return NUMBER(UINT64, uint64_t, 1000000000);
  return LISTED("camera", "fpt-instrument", "virtual DMK 38UX541", "Custom", "virtual camera", NULL, "", "SIM0001", "1");
}
int IFGetDeviceInfo(void *handle, const char *id, INFO) { return DevGetInfo(handle, PASS); }
int IFOpenDevice(void *handle, const char *id, int32_t access, void **opened) {
  int link = dial(), status = call(link, OPEN, 0, NULL, 0, NULL);
  if (status == OK) camera = link; else close(link);
  *opened = &device_handle;
  return status;
}

int DevClose(void *handle) { close(camera); camera = -1; memset(buffers, 0, sizeof buffers); return OK; }
int DevGetParentIF(void *handle, void **parent) { *parent = &interface_handle; return OK; }
int DevGetPort(void *handle, void **port) { *port = &port_handle; return OK; }
int DevGetNumDataStreams(void *handle, uint32_t *count) { *count = 1; return OK; }
int DevGetDataStreamID(void *handle, uint32_t index, char *out, size_t *size) { int32_t *type = NULL; return TEXT("stream"); }
int DevOpenDataStream(void *handle, const char *id, void **opened) { *opened = &stream_handle; return OK; }

/* Every module has a port. All but the camera's describe nothing. */
static const char NO_FEATURES[] =
  "<RegisterDescription ModelName='Module' VendorName='FptInstrument' StandardNameSpace='None' SchemaMajorVersion='1' "
  "SchemaMinorVersion='1' SchemaSubMinorVersion='0' MajorVersion='1' MinorVersion='0' SubMinorVersion='0' "
  "ProductGuid='3a7c1e90-5b24-4c8f-8d16-9e0f2a4b6c71' VersionGuid='b5d8f203-7e49-4a1c-a6b0-4c3e8d1f9a52' "
  "xmlns='http://www.genicam.org/GenApi/Version_1_1'><Category Name='Root'/><Port Name='Device'/></RegisterDescription>";

int GCReadPort(void *port, uint64_t address, void *data, size_t *size) {
  if (port == &port_handle) return call(camera, READ, address, data, *size, NULL);
  if (address != XML_ADDRESS || *size > sizeof NO_FEATURES) return NOT_AVAILABLE;
  memcpy(data, NO_FEATURES, *size);
  return OK;
}
int GCWritePort(void *port, uint64_t address, void *data, size_t *size) { return call(camera, WRITE, address, data, *size, NULL); }
int GCGetPortInfo(void *port, INFO) {
  if (command >= 5 && command <= 10) return FLAG(command == 5 || command == 7 || command == 8);
  return LISTED("camera", "fpt-instrument", "virtual", "Custom", "Device", [11] = "1", "Device");
}
int GCGetNumPortURLs(void *port, uint32_t *count) { *count = 1; return OK; }
int GCGetPortURLInfo(void *port, uint32_t index, INFO) {
  uint64_t length = strlen(NO_FEATURES);
  char url[64];
  if (command != 0 || (port == &port_handle && call(camera, READ, XML_SIZE_ADDRESS, &length, sizeof length, NULL))) return NOT_AVAILABLE;
  snprintf(url, sizeof url, "local:camera.xml;%x;%lx", XML_ADDRESS, length);
  return TEXT(url);
}

int DSGetParentDev(void *handle, void **parent) { *parent = &device_handle; return OK; }
int DSGetInfo(void *handle, INFO) {
  if (command == 9) return FLAG(0);
  if (command == 12 || command == 13) return SIZE(1);
  return LISTED("stream", [10] = "Custom");
}
int DSAnnounceBuffer(void *handle, void *memory, size_t size, void *user, void **announced) {
  for (buffer *b = buffers; b < buffers + MAX_BUFFERS; b++)
    if (!b->memory) { *b = (buffer){memory, user, size}; *announced = b; return OK; }
  return EXHAUSTED;
}
int DSRevokeBuffer(void *handle, buffer *b, void **memory, void **user) {
  if (memory) *memory = b->memory;
  if (user) *user = b->user;
  *b = (buffer){0};
  return OK;
}
int DSQueueBuffer(void *handle, buffer *b) { b->queued_at = ++queue_clock; return OK; }
int DSFlushQueue(void *handle, int32_t operation) {
  for (buffer *b = buffers; b < buffers + MAX_BUFFERS; b++) b->queued_at = 0;
  return OK;
}
int DSGetBufferInfo(void *handle, buffer *b, INFO) {
  switch (command) {
    case 0: return NUMBER(PTR, void *, b->memory);
    case 1: return SIZE(b->size);
    case 2: return NUMBER(PTR, void *, b->user);
    case 3: case 28: return IF_OFFERED(b->frame.timestamp);
    case 5: return FLAG(b->queued_at > 0);
    case 7: return FLAG(b->frame.incomplete);
    case 8: return TEXT("Custom");
    case 9: case 27: return SIZE(b->frame.size);
    case 10: return SIZE(b->frame.width);
    case 11: case 22: return SIZE(b->frame.height);
    case 12: return SIZE(b->frame.left);
    case 13: return SIZE(b->frame.top);
    case 14: case 15: case 18: return SIZE(0);
    case 16: return IF_OFFERED(b->frame.frame_id);
    case 17: return FLAG(1);
    case 19: return SIZE(1);
    case 20: return NUMBER(UINT64, uint64_t, b->frame.format);
    case 30: case 31: return FLAG(0);
    default: return NOT_AVAILABLE;
  }
}

int GCRegisterEvent(void *source, int32_t kind, void **event) {
  *event = &event_handle;
  return source == &stream_handle && kind == NEW_BUFFER_EVENT ? OK : NOT_IMPLEMENTED;
}
int EventGetInfo(void *event, INFO) {
  if (command == 0) return NUMBER(INT32, int32_t, NEW_BUFFER_EVENT);
  return command == 3 || command == 4 ? SIZE(2 * sizeof(void *)) : NOT_AVAILABLE;
}
int EventFlush(void *event) { call(camera, FLUSH, 0, NULL, 0, NULL); return OK; }

/* Like some real producers, it reports an unplugged camera only as a frame that never comes. */
int EventGetData(void *event, void **out, size_t *size, uint64_t timeout_ms) {
  buffer *next = NULL;
  for (buffer *b = buffers; b < buffers + MAX_BUFFERS; b++)
    if (b->queued_at && (!next || b->queued_at < next->queued_at)) next = b;
  int status = next ? call(camera, FETCH, timeout_ms, next->memory, next->size, &next->frame) : IO;
  if (status == IO) usleep(1000);
  if (status != OK) return TIMEOUT;
  next->queued_at = 0;
  out[0] = next;
  out[1] = next->user;
  *size = 2 * sizeof(void *);
  return OK;
}
