// A sketch that knows nothing of hil. It prints time,pwm,rpm at 9600 baud, and takes a duty a line.
volatile long edges;

void count()
{
    edges += digitalRead(3) ? -1 : 1;
}

void setup()
{
    Serial.begin(9600);
    pinMode(8, OUTPUT);
    digitalWrite(8, HIGH);
    attachInterrupt(digitalPinToInterrupt(2), count, RISING);
    Serial.println("time,pwm,rpm");
}

void loop()
{
    static unsigned long printed;
    static int pwm, typed;
    int letter = Serial.read();
    if (isDigit(letter))
        typed = 10 * typed + letter - '0';
    if (letter == '\n') {
        analogWrite(9, pwm = typed);
        typed = 0;
    }
    if (millis() - printed < 50)
        return;
    printed += 50;
    noInterrupts();
    long turned = edges;
    edges = 0;
    interrupts();
    Serial.print(printed);
    Serial.print(',');
    Serial.print(pwm);
    Serial.print(',');
    Serial.println(turned * (60 / 0.05 / 512));
}
