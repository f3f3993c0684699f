// Answers as the Gardner lab's sketch does (Pearre et al. 2017), for the commands that their
// detector sends. Written from a description of the protocol; it shares no code with firmware/.
#include <Arduino.h>

static int next_byte() {
    while (!Serial.available()) {
    }
    return Serial.read();
}

void setup() { Serial.begin(115200); }

void loop() {
    const int verb = next_byte();
    if (verb == '9' && next_byte() == '9') Serial.println(0);
    if (verb != '0' && verb != '2') return;
    const int pin = next_byte() - 'a';
    if (pin < 2 || pin > 69) return;
    const int value = next_byte() - '0';
    if (value != 0 && value != 1) return;
    if (verb == '0') pinMode(pin, value ? OUTPUT : INPUT);
    if (verb == '2') digitalWrite(pin, value);
}
