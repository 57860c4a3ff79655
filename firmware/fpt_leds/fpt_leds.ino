// The LED controller of fpt-instrument. Its protocol is described in firmware/README.md.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "chain.h"

const int PROTOCOL_VERSION = 1;
const uint8_t MAX_CURRENT_CODE = 4;  // 19.1 mA; the LEDs are rated for 20
const unsigned long PROGRAM_SILENCE_MS = 2000, PERSON_SILENCE_MS = 30000;
// All outputs at 3.2 mA, repeating, with the PWM restarted on each latch and the higher threshold for shorts.
const uint8_t GENTLE_CONTROL_TOP[] = {0x04, 0xFF, 0xFF, 0xFE, 0x00};

Chain chain;
long lit = DARK;
unsigned long lastHeard = 0, allowedSilence = PROGRAM_SILENCE_MS;
char line[128], answer[40];
size_t length = 0;
bool overflowed = false;

uint16_t crc16(const char *text) {
  uint16_t crc = 0xFFFF;
  for (; *text; text++) {
    crc ^= (uint16_t)(uint8_t)*text << 8;
    for (int i = 0; i < 8; i++) crc = crc & 0x8000 ? crc << 1 ^ 0x1021 : crc << 1;
  }
  return crc;
}

// A whole number from `low` to `high`, or -1.
long number(const char *text, long low, long high, int base) {
  char *end;
  long value = text && *text ? strtol(text, &end, base) : -1;
  return value >= low && value <= high && !*end ? value : -1;
}

uint8_t show(long lowBit) {
  lit = lowBit;
  return chain.writeGreyscale(lowBit);
}

const char *setChain(long chips) {
  if (chips < 0) return "ERR range";
  uint8_t settings[CONTROL_BYTES];
  memset(settings, 0xFF, sizeof settings);
  memcpy(settings, GENTLE_CONTROL_TOP, sizeof GENTLE_CONTROL_TOP);
  chain.chips = chips;
  show(DARK);
  chain.writeControl(settings);
  return "OK";
}

const char *setControl(const char *hex) {
  uint8_t settings[CONTROL_BYTES];
  if (!hex || strlen(hex) != 2 * CONTROL_BYTES) return "ERR range";
  for (int i = 0; i < CONTROL_BYTES; i++) {
    char pair[] = {hex[2 * i], hex[2 * i + 1], 0};
    long value = number(pair, 0, 255, 16);
    if (value < 0) return "ERR range";
    settings[i] = value;
  }
  uint16_t currents = settings[3] << 8 | settings[4];  // from control bit 336
  for (int colour = 0; colour < 3; colour++)
    if ((currents >> 3 * colour & 7) > MAX_CURRENT_CODE) return "ERR current";
  show(DARK);
  chain.writeControl(settings);
  return "OK";
}

const char *light(long lowBit) {
  if (lowBit < 0 || lowBit % REGISTER_BITS % 16 || lowBit % REGISTER_BITS >= 768) return "ERR range";
  show(lowBit);
  return "OK";
}

const char *lightOutput(long output, const char *colour) {
  const char *colours = "RGB", *found = colour && !colour[1] ? strchr(colours, *colour) : NULL;
  if (output < 0 || !found) return "ERR range";
  return light((output - 1) / 16 * REGISTER_BITS + (output - 1) % 16 * 48 + (found - colours) * 16);
}

const char *reportFaults() {
  if (lit == DARK) return "ERR dark";
  delayMicroseconds(10);  // the flags are set at the 33rd greyscale clock
  show(lit);  // this latch loads the flags that the next write reads
  uint8_t faults = show(lit);
  return faults & 1 ? "OK open" : faults & 2 ? "OK shorted" : "OK good";
}

const char *okWith(const char *format, long first, long second) {
  snprintf(answer, sizeof answer, format, first, second);
  return answer;
}

const char *obey(const char *verb) {
  const char *argument = strtok(NULL, " ");
  if (!verb) return "ERR unknown";
  if (!strcmp(verb, "HELLO")) return okWith("OK fpt-leds %ld %ld", PROTOCOL_VERSION, MAX_CURRENT_CODE);
  if (!strcmp(verb, "STATE")) return okWith("OK %ld %ld", chain.chips, lit);
  if (!strcmp(verb, "PROBE")) return okWith("OK %ld", chain.measure(), 0);
  if (!strcmp(verb, "CHAIN")) return setChain(number(argument, 1, MAX_CHIPS, 10));
  if (!strcmp(verb, "TRIGGER")) {
    digitalWrite(TRIGGER_PIN, HIGH);
    delayMicroseconds(100);
    digitalWrite(TRIGGER_PIN, LOW);
    return "OK";
  }
  if (!strcmp(verb, "OFF")) {
    if (chain.chips) show(DARK);
    return "OK";
  }
  const char *needChain[] = {"CONTROL", "LIGHT", "ON", "FAULTS"};
  for (const char *name : needChain)
    if (!chain.chips && !strcmp(verb, name)) return "ERR unconfigured";
  if (!strcmp(verb, "CONTROL")) return setControl(argument);
  if (!strcmp(verb, "LIGHT")) return light(number(argument, 0, chain.chips * REGISTER_BITS - 1, 10));
  if (!strcmp(verb, "ON")) return lightOutput(number(argument, 1, chain.chips * 16L, 10), strtok(NULL, " "));
  if (!strcmp(verb, "FAULTS")) return reportFaults();
  return "ERR unknown";
}

// A program's lines begin with @ and a number, and end with * and a checksum. So do the replies.
void handleLine() {
  bool fromProgram = line[0] == '@';
  char *star = strrchr(line, '*');
  if (star) *star = 0;
  if (overflowed || (star ? number(star + 1, 0, 0xFFFF, 16) != (long)crc16(line) : fromProgram)) {
    Serial.println("ERR checksum");
    return;
  }
  for (char *at = line; *at; at++) *at = toupper(*at);
  char *first = strtok(line, " ");
  const char *reply = obey(fromProgram ? strtok(NULL, " ") : first);
  lastHeard = millis();
  allowedSilence = fromProgram ? PROGRAM_SILENCE_MS : PERSON_SILENCE_MS;
  char text[64];
  if (fromProgram) {
    int used = snprintf(text, sizeof text, "%.8s %s", first, reply);
    snprintf(text + used, sizeof text - used, "*%04X", crc16(text));
    reply = text;
  }
  Serial.println(reply);
}

void setup() {
  pinMode(TRIGGER_PIN, OUTPUT);
  chain.begin();
  startGreyscaleClock();
  pauseGreyscaleClock();
  chain.blankAll();  // the chips keep their state through a reset of this board
  Serial.begin(500000);
  Serial.println("READY fpt-leds");
}

void loop() {
  while (Serial.available()) {
    char next = Serial.read();
    if (next == '\n' || next == '\r') {
      line[length] = 0;
      if (length) handleLine();
      length = 0;
      overflowed = false;
    } else if (length < sizeof line - 1) {
      line[length++] = next;
    } else {
      overflowed = true;
    }
  }
  if (lit != DARK && millis() - lastHeard > allowedSilence) show(DARK);
  idle();
}
