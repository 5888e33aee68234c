CC = arm-none-eabi-gcc
CFLAGS = -std=c99 -O2 -Wall -Wextra -pedantic
TARGET = -mcpu=cortex-m0plus -mthumb -ffreestanding -nostdlib
INCLUDES = . ../cortex-m ../model ../core
SOURCES = $(wildcard *.c ../cortex-m/main.c ../model/*.c ../core/*.c)

hil-device.bin: hil-device.elf
	arm-none-eabi-objcopy -O binary $< $@

hil-device.elf: $(SOURCES) $(wildcard $(INCLUDES:=/*.h)) rp2040.ld
	$(CC) $(CFLAGS) $(TARGET) $(INCLUDES:%=-I%) -T rp2040.ld $(SOURCES) -lgcc -o $@

# First: npm install --global rp2040js@1.4.3
.PHONY: emulate
emulate: hil-device.bin
	@NODE_PATH="$$(npm root --global)" node emulate.cjs $<
