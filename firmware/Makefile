# make                          build the trigger box for an Uno or Nano
# make flash PORT=/dev/ttyACM0  upload it; add BAUD=57600 for a Nano with the old bootloader
BUILD ?= ../build/firmware
BAUD ?= 115200
AVRFLAGS = -mmcu=atmega328p -DF_CPU=16000000L -std=gnu++11 -Os -Wall -Wextra -Werror

$(BUILD)/trigger_box.hex: $(BUILD)/trigger_box.elf
	avr-objcopy -O ihex -R .eeprom $< $@

$(BUILD)/trigger_box.elf: main.cpp $(wildcard trigger_box/*)
	mkdir -p $(BUILD)
	avr-g++ $(AVRFLAGS) $< -o $@

.PHONY: flash
flash: $(BUILD)/trigger_box.hex
	$(if $(PORT),,$(error Name the board's port, as in PORT=/dev/ttyACM0; `birdcore devices` lists them))
	avrdude -p atmega328p -c arduino -P $(PORT) -b $(BAUD) -U flash:w:$<:i
