// Runs a program for SRAM in rp2040js, with UART 0 on a loopback socket. It prints the port.
//
//     node emulate.cjs hil-device.bin
//
// The chip's timer follows this computer's clock, however few instructions fit in that time.
// A pause of this computer is left out, or it would set the watchdog off.
const fs = require("node:fs");
const net = require("node:net");
const { RP2040, ConsoleLogger, LogLevel } = require("rp2040js");

const SRAM = 0x20000000;
const INSTRUCTIONS_PER_TURN = 2000;
const LONGEST_TURN_NS = 50e6;
const BYTES_PER_TURN = 8; // The UART's queue holds 32.

const chip = new RP2040();
chip.logger = new ConsoleLogger(LogLevel.Error, true);
chip.sram.set(fs.readFileSync(process.argv[2]));
chip.core.PC = SRAM;

// The program was in SRAM, so the chip would now wait in its boot loader.
const WATCHDOG = 0x40058;
chip.peripherals[WATCHDOG].onWatchdogTrigger = () => {
  console.log("The watchdog has reset the chip.");
  process.exit(1);
};

const uart = chip.uart[0];
const received = [];
const sent = [];
let host = null;
uart.onByte = (byte) => sent.push(byte);

let before = process.hrtime.bigint();
function turn() {
  const now = process.hrtime.bigint();
  chip.clock.tick(Math.min(Number(now - before), LONGEST_TURN_NS));
  before = now;
  if (uart.enabled && uart.rxFIFO.empty) {
    received.splice(0, BYTES_PER_TURN).forEach((byte) => uart.feedByte(byte));
  }
  for (let i = 0; i < INSTRUCTIONS_PER_TURN; i++) chip.core.executeInstruction();
  const bytes = sent.splice(0);
  if (bytes.length) host?.write(Buffer.from(bytes));
  setImmediate(turn);
}

const server = net.createServer({ noDelay: true }, (socket) => {
  host?.destroy();
  host = socket;
  socket.on("data", (bytes) => bytes.forEach((byte) => received.push(byte)));
  socket.on("error", () => socket.destroy());
});
server.listen(0, "127.0.0.1", () => {
  console.log(`socket://127.0.0.1:${server.address().port}`);
  turn();
});
