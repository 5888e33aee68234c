/* Runs the exported controllers of exported_cases.h on their rows, and sends each decision: its
 * outcome, and the input. A fault is followed by a reset. */
#include <stdbool.h>
#include <stdint.h>

#if defined(__AVR__)
#include <avr/io.h>
#include <avr/pgmspace.h>
#define IN_FLASH PROGMEM
#define READ(address) pgm_read_byte(address)

static void await_listener(void)
{
    UCSR0A = _BV(U2X0);
    UCSR0B = _BV(TXEN0) | _BV(RXEN0);
    loop_until_bit_is_set(UCSR0A, RXC0);
}

static void send(uint8_t byte)
{
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = byte;
}
#elif __STDC_HOSTED__
#include <stdio.h>
#define await_listener()
#define send putchar
#else
#include "board.h"
#include "hil.h"

static void await_listener(void)
{
    board_start();
    while (hil_port_receive() < 0) {
    }
}

static void send(uint8_t byte)
{
    while (!hil_port_send(byte)) {
    }
}
#endif

#ifndef __AVR__
#define IN_FLASH
#define READ(address) (*(address))
#endif

#define REFUSED 128

/* The rest of a row is a shield's wanted input, or else a law's set-points. */
static void replay(void (*reset)(void), int (*step)(const float *, float *),
                   int (*set)(const float *), uint8_t states, uint8_t inputs, uint8_t width,
                   const uint8_t *rows, uint16_t count)
{
    float row[16], u[8];
    while (count--) {
        for (uint8_t i = 0; i < 4 * width; i++)
            ((uint8_t *)row)[i] = READ(rows++);
        for (uint8_t i = 0; i < 4 * (width - states); i++)
            ((uint8_t *)u)[i] = ((uint8_t *)(row + states))[i];
        int refused = set && set(row + states);
        int outcome = step(row, u);
        send((uint8_t)(outcome + REFUSED * refused));
        for (uint8_t i = 0; i < 4 * inputs; i++)
            send(((uint8_t *)u)[i]);
        if (outcome == 3)
            reset();
    }
}

#include "exported_cases.h"

int main(void)
{
    await_listener();
    replay_all();
#if defined(__AVR__) || !__STDC_HOSTED__
    for (;;) {
    }
#endif
}
