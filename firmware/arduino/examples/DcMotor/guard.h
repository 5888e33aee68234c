// Cuts the drive when the motor does not do as it is driven, whatever is driving it.
#ifndef GUARD_H
#define GUARD_H

// Call it in loop(). It uses only whole numbers, and so delays no measurement by much.
void guardPoll();

#endif
