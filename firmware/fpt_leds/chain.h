// Shifting bits through a chain of TLC5955s. Bit 0 is the last one sent.
#pragma once
#include <SPI.h>

#include "board.h"

const long REGISTER_BITS = 769;
const int MAX_CHIPS = 256;
const int CONTROL_BYTES = 47;  // control bits 375 to 0, high byte first
const long DARK = -1;

class Chain {
 public:
  int chips = 0;

  void begin() {
    pinMode(LATCH_PIN, OUTPUT);
    SPI.begin();
    SPI.beginTransaction(SPISettings(4000000, MSBFIRST, SPI_MODE0));
  }

  // Works before the chain's length is known.
  void blankAll() {
    sendZeros(bytesFor(MAX_CHIPS));
    latch();
  }

  // Sets the 16 bits from `lowBit` and clears all others. Returns the fault flags of that output
  // as the previous latch left them: 1 for open, 2 for shorted.
  uint8_t writeGreyscale(long lowBit) {
    long bytes = bytesFor(chips), padding = bytes * 8 - chips * REGISTER_BITS;
    long shorted = lowBit / REGISTER_BITS * REGISTER_BITS + 672 + lowBit % REGISTER_BITS / 16 + padding;
    long open = shorted + 48, lowByte = lowBit >> 3, openByte = open >> 3, shortedByte = shorted >> 3;
    uint32_t word = 0xFFFFUL << (lowBit & 7);
    uint8_t faults = 0;
    long at = bytes - 1;
    if (lowBit != DARK) {
      // Only the lit chip's bytes need thought, and an 8-bit processor thinks slower than it sends.
      long top = max(openByte, lowByte + 2);
      if (at > top) {
        sendZeros(at - top);
        at = top;
      }
      for (; at >= min(shortedByte, lowByte); at--) {
        uint8_t back = SPI.transfer(at >= lowByte && at <= lowByte + 2 ? word >> 8 * (at - lowByte) : 0);
        if (at == openByte) faults |= back >> (open & 7) & 1;
        if (at == shortedByte) faults |= (back >> (shorted & 7) & 1) << 1;
      }
    }
    sendZeros(at + 1);
    latch();
    return faults;
  }

  // The same settings to every chip, twice: the maximum current changes only on a repeat.
  void writeControl(const uint8_t *settings) {
    for (int pass = 0; pass < 2; pass++) {
      pending = 0;
      pendingBits = bytesFor(chips) * 8 - chips * REGISTER_BITS;
      for (int chip = 0; chip < chips; chip++) {
        put(1, 1);
        put(0x96, 8);
        for (int i = 0; i < 95 - CONTROL_BYTES; i++) put(0, 8);
        for (int i = 0; i < CONTROL_BYTES; i++) put(settings[i], 8);
      }
      latch();
    }
  }

  // The number of bits from MOSI back to MISO, or 0 if nothing comes back. Nothing is latched.
  long measure() {
    const uint32_t SIGNATURE = 0xB38F5D21;
    uint32_t seen = 0;
    for (long i = 0; i < bytesFor(MAX_CHIPS) + 5; i++) {
      uint8_t back = SPI.transfer(i < 4 ? SIGNATURE >> 8 * (3 - i) : 0);
      for (uint8_t bit = 0; (seen || back) && bit < 8; bit++, back <<= 1) {
        seen = seen << 1 | back >> 7;
        if (seen == SIGNATURE) return i * 8 + bit - 31;
      }
    }
    return 0;
  }

 private:
  uint16_t pending;
  uint8_t pendingBits;

  static long bytesFor(long count) { return (count * REGISTER_BITS + 7) / 8; }

  static void sendZeros(uint16_t count) {
    while (count--) SPI.transfer(0);
  }

  void put(uint8_t value, uint8_t bits) {
    pending = pending << bits | value;
    pendingBits += bits;
    if (pendingBits >= 8) {
      pendingBits -= 8;
      SPI.transfer(pending >> pendingBits);
    }
  }

  // The chips want 70 ns between the latch and the next greyscale clock.
  void latch() {
    pauseGreyscaleClock();
    delayMicroseconds(2);  // a PWM output finishes its period first
    digitalWrite(LATCH_PIN, HIGH);
    delayMicroseconds(1);
    digitalWrite(LATCH_PIN, LOW);
    resumeGreyscaleClock();
  }
};
