#define _XOPEN_SOURCE 700
#include "terminal.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>
#include <unistd.h>

int terminal_open(void)
{
    struct termios settings;
    int device = posix_openpt(O_RDWR | O_NOCTTY);
    if (device < 0 || grantpt(device) || unlockpt(device))
        return -1;
    int host = open(ptsname(device), O_RDWR | O_NOCTTY);
    if (host < 0 || tcgetattr(host, &settings))
        return -1;
    settings.c_iflag = settings.c_oflag = settings.c_lflag = 0;
    if (tcsetattr(host, TCSANOW, &settings) || close(host) || fcntl(device, F_SETFL, O_NONBLOCK))
        return -1;
    puts(ptsname(device));
    fflush(stdout);
    return device;
}
