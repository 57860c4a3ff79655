// What differs between boards: pins, the greyscale clock, and how to idle.
#pragma once
#include <Arduino.h>

#if defined(__AVR_ATmega2560__)
#include <avr/sleep.h>

const uint8_t LATCH_PIN = 2, TRIGGER_PIN = 7;  // pin 0 is this board's serial input

// Timer 3 toggles pin 5 on every CPU cycle: 8 MHz.
inline void startGreyscaleClock() {
  pinMode(5, OUTPUT);
  TCCR3A = _BV(COM3A0);
  TCCR3B = _BV(WGM32) | _BV(CS30);
  OCR3A = 0;
}

inline void pauseGreyscaleClock() { TCCR3B = _BV(WGM32); }
inline void resumeGreyscaleClock() { TCCR3B = _BV(WGM32) | _BV(CS30); }

// Timers keep running, and any interrupt wakes the loop.
inline void idle() {
  set_sleep_mode(SLEEP_MODE_IDLE);
  sleep_mode();
}

#elif defined(TEENSYDUINO)

const uint8_t LATCH_PIN = 2, TRIGGER_PIN = 0;

inline void setGreyscaleDuty(int duty) {
  for (uint8_t pin = 5; pin <= 6; pin++) analogWrite(pin, duty);
}

inline void pauseGreyscaleClock() { setGreyscaleDuty(0); }
inline void resumeGreyscaleClock() { setGreyscaleDuty(128); }

inline void startGreyscaleClock() {
  for (uint8_t pin = 5; pin <= 6; pin++) analogWriteFrequency(pin, 6000000);
  resumeGreyscaleClock();
}

inline void idle() { yield(); }

#else
#error "This sketch supports the Arduino Mega 2560 and Teensy 3 and 4."
#endif
