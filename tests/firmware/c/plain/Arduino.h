// The documented Arduino calls, and nothing of any chip. A sketch that builds on it is portable.
#pragma once
#include <stddef.h>
#include <stdint.h>

#define LOW 0
#define HIGH 1
#define OUTPUT 1
#define INPUT_PULLUP 2
#define CHANGE 1
#define TWO_PI 6.283185307179586
#define F(text) text
#define fabs __builtin_fabs
#define fmin __builtin_fmin
#define ldexp __builtin_ldexp
#define memcpy __builtin_memcpy
#define signbit __builtin_signbit
#define sqrt __builtin_sqrt

void pinMode(int pin, int mode), digitalWrite(int pin, int level), analogWrite(int pin, int duty);
int digitalRead(int pin), digitalPinToInterrupt(int pin);
void attachInterrupt(int number, void (*handler)(), int mode), interrupts(), noInterrupts();
unsigned long millis(), micros();
void delay(unsigned long ms), delayMicroseconds(unsigned us);

extern struct Stream {
    void begin(unsigned long baud), print(const char *text);
    int read(), availableForWrite();
    size_t write(uint8_t byte);
} Serial;
