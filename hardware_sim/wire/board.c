/* An ATmega2560 in simavr, with its UART, SPI and two pins handed to Python. */
#include <simavr/avr_extint.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <stdlib.h>

enum { UART_BYTE, SPI_BYTE, LATCH_PIN, TRIGGER_PIN, SIGNALS };
enum { BOOT_SECTION = 0x3E000 };
enum { DDRE = 0x2D, SPCR = 0x4C, SPSR = 0x4D, SPDR = 0x4E, TCCR3A = 0x90, TCCR3B = 0x91, OCR3AL = 0x98, OCR3AH = 0x99 };

typedef int (*listener)(int signal, int value);
typedef struct board board;
typedef struct { board *owner; int signal; } tap;
struct board { avr_t *avr; listener listen; tap taps[SIGNALS]; int uart_full; };

static avr_irq_t *uart(board *b, int which) { return avr_io_getirq(b->avr, AVR_IOCTL_UART_GETIRQ('0'), which); }

static void on_signal(avr_irq_t *irq, uint32_t value, void *param) {
  tap *t = param;
  t->owner->listen(t->signal, value);
}
static void on_room(avr_irq_t *irq, uint32_t value, void *param) { ((board *)param)->uart_full = 0; }
static void on_full(avr_irq_t *irq, uint32_t value, void *param) { ((board *)param)->uart_full = value; }
static void no_sleep(avr_t *avr, avr_cycle_count_t cycles) {}
static void no_log(avr_t *avr, const int level, const char *format, va_list args) {}

/* simavr takes 100 us over every SPI byte, whatever the clock. Finish it at once instead. */
static void on_spi_write(avr_t *avr, avr_io_addr_t address, uint8_t value, void *param) {
  board *b = param;
  if ((avr->data[SPCR] & 0x7C) != 0x50) return; /* not on, as master, in mode 0 and high bit first */
  avr->data[address] = b->listen(SPI_BYTE, value);
  avr->data[SPSR] |= 0x80;
  avr->cycle += 32;
}

static void detach(avr_t *avr, int address) {
  avr->io[AVR_DATA_TO_IO(address)].w.c = NULL;
  avr->io[AVR_DATA_TO_IO(address)].r.c = NULL;
}

/* A Mega's fuses send every reset to the boot section. */
static void load_bootloader(avr_t *avr, uint8_t *code, int size) {
  avr_loadcode(avr, code, size, BOOT_SECTION);
  avr->codeend = avr->flashend;
  avr->pc = avr->reset_pc = BOOT_SECTION;
}

board *board_open(const char *elf, uint8_t *bootloader, int bootloader_size, listener listen) {
  elf_firmware_t firmware = {0};
  avr_global_logger_set(no_log);
  if (elf_read_firmware(elf, &firmware)) return NULL;
  board *b = calloc(1, sizeof *b);
  avr_t *avr = b->avr = avr_make_mcu_by_name("atmega2560");
  b->listen = listen;
  avr_init(avr);
  firmware.frequency = 16000000;
  avr_load_firmware(avr, &firmware);
  load_bootloader(avr, bootloader, bootloader_size);
  avr->sleep = no_sleep;
  /* LAT shares its pin with INT4, which is unused. While it is low, simavr would poll it on every cycle. */
  avr_extint_set_strict_lvl_trig(avr, 4, 0);
  uint32_t flags = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
  /* Timer 3 would raise an event on every cycle. Its frequency is read from its registers instead. */
  int timer[] = {TCCR3A, TCCR3B, OCR3AL, OCR3AH};
  for (int i = 0; i < 4; i++) detach(avr, timer[i]);
  detach(avr, SPDR);
  avr_register_io_write(avr, SPDR, on_spi_write, b);
  avr_irq_t *sources[SIGNALS] = {uart(b, UART_IRQ_OUTPUT), NULL, avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('E'), 4),
                                 avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('H'), 4)};
  for (int i = 0; i < SIGNALS; i++) {
    b->taps[i] = (tap){b, i};
    if (sources[i]) avr_irq_register_notify(sources[i], on_signal, &b->taps[i]);
  }
  avr_irq_register_notify(uart(b, UART_IRQ_OUT_XON), on_room, b);
  avr_irq_register_notify(uart(b, UART_IRQ_OUT_XOFF), on_full, b);
  return b;
}

/* Returns 0 if the firmware has crashed. */
int board_run(board *b, long cycles) {
  avr_cycle_count_t end = b->avr->cycle + cycles;
  while (b->avr->cycle < end) {
    int state = avr_run(b->avr);
    if (state == cpu_Done || state == cpu_Crashed) return 0;
  }
  return 1;
}

/* Returns 0 if the UART has no room yet. */
int board_send(board *b, int byte) {
  if (b->uart_full) return 0;
  avr_raise_irq(uart(b, UART_IRQ_INPUT), byte);
  return 1;
}

/* On pin 5, which only toggles in CTC mode with no prescaler. */
long board_gsclk_hz(board *b) {
  uint8_t *data = b->avr->data;
  int running = (data[DDRE] & 0x08) && data[TCCR3A] == 0x40 && data[TCCR3B] == 0x09;
  return running ? 8000000 / (1 + data[OCR3AL] + 256 * data[OCR3AH]) : 0;
}

void board_close(board *b) {
  avr_terminate(b->avr);
  free(b->avr);
  free(b);
}
