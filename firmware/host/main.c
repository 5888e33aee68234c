/* The core as a program for Linux or macOS: a model motor behind a pseudo-terminal.
 *
 *     hil-device [STORAGE_FILE]
 *
 * It prints the port, and serves it until it is killed. The file stands for an EEPROM. */
#define _XOPEN_SOURCE 700
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "model_rig.h"
#include "terminal.h"

#ifdef __has_include
#if __has_include("hil_table.h")
#include "hil_table.h"
#endif
#endif

static int port, file = -1;
static uint8_t storage[1UL << 20];
static bool link_busy;

int hil_port_receive(void)
{
    uint8_t byte;
    if (read(port, &byte, 1) != 1)
        return -1;
    link_busy = true;
    return byte;
}

bool hil_port_send(uint8_t byte)
{
    if (write(port, &byte, 1) != 1)
        return false;
    link_busy = true;
    return true;
}

uint8_t hil_port_load(uint32_t address)
{
    return storage[address];
}

static void fail(const char *what)
{
    perror(what);
    exit(1);
}

void hil_port_store(uint32_t address, uint8_t byte)
{
    storage[address] = byte;
    if (file >= 0 && pwrite(file, &byte, 1, address) != 1)
        fail("Can't write the storage file");
}

static uint32_t real_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000000 + (uint32_t)(now.tv_nsec / 1000);
}

int main(int argc, char **argv)
{
    static hil_rig rig;
    if (argc > 1) {
        file = open(argv[1], O_RDWR | O_CREAT, 0666);
        if (file < 0 || read(file, storage, sizeof storage) < 0)
            fail(argv[1]);
    }
    model_describe(&rig);
    rig.storage_size = sizeof storage;
    rig.storage_lasts = file >= 0;
#ifdef HIL_TABLE_SIZE
    rig.table = hil_table;
    rig.table_size = HIL_TABLE_SIZE;
#endif
    if (!hil_start(&rig)) {
        fputs("The rig's description breaks a rule of hil.h.\n", stderr);
        return 1;
    }
    port = terminal_open();
    if (port < 0)
        fail("Can't open a pseudo-terminal");

    for (uint32_t began = real_us();;) {
        link_busy = false;
        bool behind = model_follow(real_us() - began);
        hil_poll();
        if (!behind && !link_busy)
            poll(NULL, 0, 1);
    }
}
