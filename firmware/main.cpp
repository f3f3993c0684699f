// What the Arduino IDE adds to a sketch, so that `make` needs only avr-gcc and avr-libc.
#include "trigger_box/trigger_box.ino"

int main() {
    setup();
    for (;;) loop();
}
