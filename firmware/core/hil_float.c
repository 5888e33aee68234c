/* Sums and products on an AVR, with the very results of avr-libc in two thirds of its time. They
 * take only operands of ordinary size, which can neither overflow nor underflow, and hand all
 * others to avr-libc.
 *
 * As in a call, `a` and the result are r25 (sign and exponent) to r22, and `b` is r21 to r18. */
#include "hil_float.h"

#ifdef __AVR_HAVE_MUL__

/* The exponents of a and b to r31 and r27; their top seven digits, doubled, to r30 and r26. */
#define EXPONENTS                       \
    "movw r30, r24\n lsl r30\n rol r31\n" \
    "movw r26, r20\n lsl r26\n rol r27\n"

/* From the sign in r25, the exponent in r31, the digits in r24 to r22 and the next eight in r27,
 * whose lowest is set if any after it is. A tie goes to the even neighbour. */
#define ROUND                                              \
    "lsl r24\n lsl r25\n ror r31\n ror r24\n mov r25, r31\n" \
    "sbrc r22, 0\n ori r27, 1\n"                           \
    "ldi r30, 0x7F\n add r27, r30\n"                       \
    "adc r22, r1\n adc r23, r1\n adc r24, r1\n adc r25, r1\n"

#define OPERANDS "+r"(x), "+r"(y) : : "r26", "r27", "r30", "r31"

HIL_APART float hil_times(float a, float b)
{
    register float x __asm__("r22") = a, y __asm__("r18") = b;
    __asm__(EXPONENTS
            /* Both exponents must be from 65 to 190. */
            "subi r31, 65\n cpi r31, 126\n brsh 1f\n"
            "subi r27, 65\n cpi r27, 126\n brlo 2f\n"
            "1: %~call __mulsf3\n rjmp 9f\n"
            "2: add r31, r27\n subi r31, -4\n"
            "eor r25, r21\n ori r24, 0x80\n ori r20, 0x80\n clr r21\n"
            /* The product's bytes, from the top: r26, r18, r22, r27, and two that meet in r30. */
            "mul r22, r18\n mov r30, r0\n mov r26, r1\n clr r27\n"
            "mul r22, r19\n add r26, r0\n adc r27, r1\n"
            "mul r22, r20\n clr r22\n add r27, r0\n adc r22, r1\n"
            "mul r23, r18\n add r26, r0\n adc r27, r1\n adc r22, r21\n"
            "or r30, r26\n clr r26\n"
            "mul r24, r18\n clr r18\n add r27, r0\n adc r22, r1\n adc r18, r21\n"
            "mul r23, r19\n add r27, r0\n adc r22, r1\n adc r18, r21\n"
            "mul r23, r20\n add r22, r0\n adc r18, r1\n adc r26, r21\n"
            "mul r24, r19\n add r22, r0\n adc r18, r1\n adc r26, r21\n"
            "mul r24, r20\n add r18, r0\n adc r26, r1\n"
            /* Bring the leading one to the top. */
            "brmi 3f\n lsl r27\n rol r22\n rol r18\n rol r26\n dec r31\n"
            "3: clr r1\n mov r24, r26\n mov r23, r18\n"
            "cpse r30, r1\n ori r27, 1\n"
            ROUND "9:"
            : OPERANDS);
    return x;
}

HIL_APART float hil_plus(float a, float b)
{
    register float x __asm__("r22") = a, y __asm__("r18") = b;
    __asm__(EXPONENTS
            /* Make a the larger in size. */
            "cp r22, r18\n cpc r23, r19\n cpc r30, r26\n cpc r31, r27\n brsh 1f\n"
            "movw r0, r22\n movw r22, r18\n movw r18, r0\n"
            "movw r0, r24\n movw r24, r20\n movw r20, r0\n clr r1\n"
            "mov r0, r31\n mov r31, r27\n mov r27, r0\n"
            /* Its exponent must be from 64 to 191. 26 places down, b changes nothing. */
            "1: mov r30, r31\n subi r30, 64\n brpl 2f\n %~call __addsf3\n 0: rjmp 9f\n"
            "2: mov r30, r31\n sub r30, r27\n cpi r30, 26\n brsh 0b\n"
            "ori r24, 0x80\n ori r20, 0x80\n clr r27\n"
            /* Shift b into line: by bytes, then by bits. */
            "3: cpi r30, 8\n brlo 5f\n"
            "cpse r27, r1\n ori r18, 1\n mov r27, r18\n mov r18, r19\n mov r19, r20\n clr r20\n"
            "subi r30, 8\n rjmp 3b\n"
            "4: lsr r20\n ror r19\n ror r18\n ror r27\n brcc 5f\n ori r27, 1\n"
            "5: dec r30\n brpl 4b\n"
            "eor r21, r25\n brmi 6f\n"
            /* Like signs. A carry moves the digits down. */
            "add r22, r18\n adc r23, r19\n adc r24, r20\n brcc 8f\n"
            "ror r24\n ror r23\n ror r22\n ror r27\n inc r31\n brcc 8f\n ori r27, 1\n rjmp 8f\n"
            /* Unlike signs. Move up what is left, unless that is nothing. */
            "6: neg r27\n sbc r22, r18\n sbc r23, r19\n sbc r24, r20\n brmi 8f\n"
            "brne 60f\n clr r25\n rjmp 9f\n"
            "61: mov r24, r23\n mov r23, r22\n mov r22, r27\n clr r27\n subi r31, 8\n"
            "60: tst r24\n breq 61b\n brmi 8f\n"
            "7: dec r31\n lsl r27\n rol r22\n rol r23\n rol r24\n brpl 7b\n"
            "8:" ROUND "9:"
            : OPERANDS);
    return x;
}

#endif
