CFLAGS = -std=c99 -O2 -Wall -Wextra -pedantic
SOURCES = $(wildcard *.c ../model/*.c ../core/*.c)

hil-device: $(SOURCES) $(wildcard *.h ../model/*.h ../core/*.h)
	$(CC) $(CFLAGS) -I../core -I../model $(SOURCES) -o $@
