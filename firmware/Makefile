# Builds the sketch for the Mega 2560 with Debian's gcc-avr, avr-libc and arduino-core-avr.
ARDUINO ?= /usr/share/arduino/hardware/arduino/avr
OUT ?= build
PORT ?= /dev/ttyACM0

CORE = $(ARDUINO)/cores/arduino
SPI = $(ARDUINO)/libraries/SPI/src
FLAGS = -mmcu=atmega2560 -DF_CPU=16000000L -DARDUINO=10807 -DARDUINO_ARCH_AVR -DDECIMAL_DIG=9 -Os \
	-ffunction-sections -fdata-sections -I$(CORE) -I$(ARDUINO)/variants/mega -I$(SPI)
CORE_PARTS = hooks.c wiring.c wiring_digital.c main.cpp abi.cpp Print.cpp HardwareSerial.cpp HardwareSerial0.cpp SPI.cpp
vpath %.c $(CORE)
vpath %.cpp $(CORE) $(SPI)

$(OUT)/fpt_leds.hex: $(OUT)/fpt_leds.elf
	avr-objcopy -O ihex -R .eeprom $< $@

$(OUT)/fpt_leds.elf: $(OUT)/sketch.o $(CORE_PARTS:%=$(OUT)/%.o)
	avr-gcc $(FLAGS) -Wl,--gc-sections $^ -o $@

$(OUT)/sketch.o: $(wildcard fpt_leds/*) | $(OUT)
	avr-g++ $(FLAGS) -std=gnu++11 -Wall -Wextra -Werror -fno-exceptions -x c++ -c fpt_leds/fpt_leds.ino -o $@

$(OUT)/%.c.o: %.c | $(OUT)
	avr-gcc $(FLAGS) -c $< -o $@

$(OUT)/%.cpp.o: %.cpp | $(OUT)
	avr-g++ $(FLAGS) -std=gnu++11 -fno-exceptions -c $< -o $@

$(OUT):
	mkdir -p $@

flash: $(OUT)/fpt_leds.hex
	avrdude -p atmega2560 -c wiring -P $(PORT) -b 115200 -D -U flash:w:$<:i

.PHONY: flash
