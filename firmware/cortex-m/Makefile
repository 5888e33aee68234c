CC = arm-none-eabi-gcc
CFLAGS = -std=c99 -Os -Wall -Wextra -pedantic
TARGET = -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 -ffreestanding -nostdlib
SOURCES = $(wildcard *.c ../model/*.c ../core/*.c)

hil-device.elf: $(SOURCES) $(wildcard *.h ../model/*.h ../core/*.h) stm32f405.ld
	$(CC) $(CFLAGS) $(TARGET) -I../core -I../model -T stm32f405.ld $(SOURCES) -lgcc -o $@

.PHONY: emulate
emulate: hil-device.elf
	qemu-system-arm -M netduinoplus2 -display none -monitor none -serial pty -kernel $<
