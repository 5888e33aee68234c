MEMORY
{
    RAM (rwx) : ORIGIN = 0x20000000, LENGTH = 264K
}

ENTRY(entry)

PHDRS
{
    code PT_LOAD FLAGS(5);
    data PT_LOAD FLAGS(6);
}

SECTIONS
{
    .text : { KEEP(*(.entry)) *(.text* .rodata*) } > RAM :code
    .ARM.exidx : { *(.ARM.exidx*) } > RAM :code
    .data : ALIGN(4) { *(.data*) } > RAM :data

    .bss (NOLOAD) : ALIGN(4) {
        bss_start = .;
        *(.bss* COMMON)
        . = ALIGN(4);
        bss_end = .;
    } > RAM :data

    stack_top = ORIGIN(RAM) + LENGTH(RAM);
    ASSERT(stack_top - bss_end >= 2K, "No room is left for the stack.")
}
