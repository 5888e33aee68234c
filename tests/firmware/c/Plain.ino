// The sketch of docs/guides/own-sketch.md. It prints time,pwm,rpm and takes a number a line.
// With a controller pasted in above it, it holds the speed by itself.
volatile long edges;
long pwm = 0, incoming = 0;
unsigned long printed = 0, commanded = 0;

void count()
{
    edges += (PIND & 8) == (PIND & 4) << 1 ? -1 : 1;
}

float readRpm()
{
    noInterrupts();
    long turned = edges;
    edges = 0;
    interrupts();
    return turned * (60 / 0.02 / 1024);
}

void setup()
{
    Serial.begin(115200);
    pinMode(8, OUTPUT);
    digitalWrite(8, HIGH);
    attachInterrupt(digitalPinToInterrupt(2), count, CHANGE);
    Serial.println("time,pwm,rpm");
#ifdef LAW_PERIOD
    law_reset();
#endif
}

void loop()
{
#ifndef LAW_PERIOD
    while (Serial.available()) {
        char c = Serial.read();
        if (c >= '0' && c <= '9')
            incoming = 10 * incoming + (c - '0');
        if (c == '\n') {
            analogWrite(9, pwm = constrain(incoming, 0, 255));
            incoming = 0;
            commanded = millis();
        }
    }
    if (pwm && millis() - commanded > 500)
        analogWrite(9, pwm = 0);
#endif
    if (micros() - printed >= 20000) {
        printed += 20000;
        float rpm = readRpm();
#ifdef LAW_PERIOD
        static unsigned long stepped;
        if (printed - stepped >= LAW_PERIOD_US) {
            stepped = printed;
            float drive;
            law_step(&rpm, &drive);
            analogWrite(9, pwm = round(drive));
        }
#endif
        Serial.print(printed);
        Serial.print(',');
        Serial.print(pwm);
        Serial.print(',');
        Serial.println(rpm);
    }
}
