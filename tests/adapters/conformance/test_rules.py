"""The virtual rig keeps every rule, and each rule catches firmware that breaks it."""

import re
import time
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from hil_adapters.conformance import RULES, check, check_device
from hil_adapters.image import Executor, layout
from hil_adapters.link.device import Device, Patience
from hil_adapters.link.frames import Frame, Parser, unstuff
from hil_adapters.link.messages import REPLY, Code, Ending, Mode, Refused, Request
from hil_simulators.bench_motor import BENCH_MOTOR
from hil_simulators.virtual_rig import VirtualRig, firmware, motion, serve_rig, server, storage
from hil_simulators.virtual_rig.pi_loop import PiLoop
from tests.support.link import Cable

MUTANTS = {}


def small_device():
    return VirtualRig(BENCH_MOTOR, placement=0.001, window=63, capacity=1000, watchdog_ms=200)


def breaks(rule, words):
    def register(mutate):
        MUTANTS[mutate.__name__] = (rule, words, mutate)

    return register


def wrap(patch, owner, name, around):
    real = getattr(owner, name)
    patch.setattr(owner, name, lambda *arguments: around(real, *arguments))


def parser_of_device(patch, **methods):
    patch.setattr(server, "Parser", type("Mutant", (Parser,), methods))


@breaks("identify", "safe input is out of limits")
def unsafe_default(rig, patch):
    rig.readings.safe_input = np.array([11.0])


@breaks("status", "stands still")
def no_clock(rig, patch):
    wrap(patch, rig, "status", lambda real: replace(real(), uptime_ms=0))


@breaks("damage", "answered a frame with a wrong CRC")
def ignores_crc(rig, patch):
    def decode(self, piece):
        body = unstuff(piece)
        return body and Frame(body[0], int.from_bytes(body[1:5], "little"), body[5:-4])

    parser_of_device(patch, _decode=decode)


@breaks("damage", "answered its own echo")
def answers_replies(rig, patch):
    wrap(patch, rig, "handle", lambda real, f, send: real(f._replace(kind=f.kind % REPLY), send))


@breaks("garbage", "first frame after text was lost")
def slow_to_find_frames_again(rig, patch):
    def feed(self, data):
        before = self.damaged
        frames = Parser.feed(self, data)
        return frames[self.damaged > before :]

    parser_of_device(patch, feed=feed)


@breaks("stream", "second of two frames")
def one_frame_a_read(rig, patch):
    parser_of_device(patch, feed=lambda self, data: Parser.feed(self, data)[:1])


@breaks("window", "63 bytes got no answer")
def overstates_its_window(rig, patch):
    patch.setattr(server, "Parser", lambda window: Parser(window - 1))


@breaks("unknown-requests", "not refused with UNSUPPORTED")
def accepts_anything(rig, patch):
    wrap(patch, rig, "_answer", lambda real, f: real(f) if f.kind in set(Request) else b"")


@breaks("open-session", "was not adopted")
def keeps_its_period(rig, patch):
    patch.setattr(rig, "_adopt", lambda period: None)


@breaks("sequence", "out of turn")
def takes_any_number(rig, patch):
    def in_order(real, request, send):
        if request.kind != Request.POLL and request.seq != rig._last:
            rig._last = request.seq - 1
        real(request, send)

    wrap(patch, rig, "_in_order", in_order)


@breaks("step", "input is .* after a batch")
def leaves_the_motor_on(rig, patch):
    def end(real, ending):
        real(ending)
        rig.readings.drive = np.ones(1)

    wrap(patch, rig.readings, "end", end)


@breaks("repeat", "moved the rig again")
def acts_on_repeats(rig, patch):
    def in_order(real, request, send):
        if (request.kind, request.seq) == (Request.STEP, rig._last) and rig._kept:
            rig._last -= 1
        real(request, send)

    wrap(patch, rig, "_in_order", in_order)


@breaks("limits", "not refused with OUT_OF_LIMITS")
def checks_only_the_first_row(rig, patch):
    wrap(patch, firmware, "_require_within", lambda real, v, to: real(np.atleast_2d(v)[0], to))


@breaks("stop-latches", "not refused with STOPPED")
def forgets_stop(rig, patch):
    patch.setattr(rig, "_stop", rig._cancel)


@breaks("stop-in-batch", "mode is STEPPING after STOP")
def finishes_its_batch_first(rig, patch):
    patch.setattr(rig, "_stop", lambda: None)


@breaks("watchdog", "went on through")
def no_watchdog(rig, patch):
    patch.setattr(motion.Motion, "_pass_time", lambda self, seconds: self.cancelled.wait(seconds))


@breaks("watchdog", "although the host kept polling")
def polls_do_not_feed_the_watchdog(rig, patch):
    def handle(real, request, send):
        with rig._lock:
            heard = rig.readings.heard
            real(request, send)
            if request.kind == Request.POLL:
                rig.readings.heard = heard

    wrap(patch, rig, "handle", handle)


@breaks("walk", "should make 1 step.* made 12")
def walks_past_its_bounds(rig, patch):
    wrap(patch, motion.Motion, "walk", lambda real, self, u, *_: real(self, u, -np.inf, np.inf))


@breaks("walk-limits", "not refused with OUT_OF_LIMITS")
def plans_any_input(rig, patch):
    patch.setattr(firmware, "_require_within", lambda values, limits: None)


@breaks("walk-watchdog", "went on through")
def walks_on_alone(rig, patch):
    patch.setattr(motion.Motion, "_pass_time", lambda self, seconds: self.cancelled.wait(seconds))


@breaks("download", "after a gap")
def ignores_offsets(rig, patch):
    def add(real, offset, chunk):
        real(len(rig.storage._incoming or b""), chunk)

    wrap(patch, rig.storage, "add", add)


@breaks("too-large", "lacks the sizes")
def refuses_without_sizes(rig, patch):
    def begin(length, capacity):
        raise Refused(Code.TOO_LARGE)

    patch.setattr(rig.storage, "begin", begin)


@breaks("bad-images", "damaged image was not refused")
def does_not_verify(rig, patch):
    patch.setattr(layout, "_verified", lambda blob: blob[:-4])


@breaks("bad-images", "rig's image was not refused")
def takes_any_rigs_image(rig, patch):
    patch.setattr(storage, "require_fit", lambda image, device: None)


@breaks("bounded-run", "5 ticks took 6")
def one_tick_too_many(rig, patch):
    wrap(patch, motion.Motion, "_control", lambda real, self, e, pi, n: real(self, e, pi, n + 1))


@breaks("telemetry", "last tick was not given")
def always_from_the_oldest(rig, patch):
    wrap(patch, rig.readings, "telemetry", lambda real, tick, as_kept: real(0, as_kept))


@breaks("endless-run", "free request ended the run")
def identify_stops_it(rig, patch):
    def answer(real, request):
        if request.kind == Request.IDENTIFY:
            rig._cancel()
        return real(request)

    wrap(patch, rig, "_answer", answer)


@breaks("endless-run", "too quickly")
def free_running(rig, patch):
    wrap(patch, motion.Motion, "_control", lambda real, self, e, pi, n: real(self, e, pi, 10**9))


@breaks("autostart", "STOP left autostart set")
def autostart_sticks(rig, patch):
    patch.setattr(rig, "_stop", rig._cancel)


@breaks("fault", "REACHED ended as DONE")
def hides_how_it_ended(rig, patch):
    patch.setattr(motion, "_ENDINGS", dict.fromkeys(motion._ENDINGS, Ending.DONE))


def executors_of_device(patch, spoil):
    """The rules have executors too, so only those that the device makes are spoilt."""

    def make(image):
        spoil(executor := Executor(image))
        return executor

    patch.setattr(firmware, "Executor", make)


@breaks("memory", "Tick 2 has .* where Python has")
def forgets_earlier_inputs(rig, patch):
    executors_of_device(patch, lambda e: wrap(patch, e, "tick", lambda f, *a: e.reset() or f(*a)))


@breaks("periodic-states", "Tick 0 has outcome 0")
def clamps_an_angle(rig, patch):
    def spoil(executor):
        if executor._table is not None:
            axes = executor._table.table.axes
            axes[:] = [axis._replace(wraps=False) for axis in axes]

    executors_of_device(patch, spoil)


@breaks("modes", "Tick 1 has")
def stays_in_mode_0(rig, patch):
    def spoil(executor):
        if executor.image.automaton is not None:
            next_modes = executor._table.table.automaton.next
            next_modes[:] = [0] * len(next_modes)

    executors_of_device(patch, spoil)


@breaks("shield", "WANTED did not give")
def hides_what_was_wanted(rig, patch):
    wrap(patch, rig.readings, "telemetry", lambda real, tick, _: real(tick, False))


@breaks("settings", "no shield running was not refused")
def takes_settings_at_any_time(rig, patch):
    wrap(patch, PiLoop, "answer", lambda real, self, payload, _: real(self, payload, True))


@breaks("law", "where Python has")
def computes_in_float64(rig, patch):
    executors_of_device(patch, lambda executor: setattr(executor._law, "_single", [0.0, 0.0]))


@breaks("law", "Tick 2 has outcome 1")
def never_faults(rig, patch):
    def spoil(executor):
        executor._law.program = executor._law.program._replace(fault_ticks=99)

    executors_of_device(patch, spoil)


@breaks("set-points", "not refused with OUT_OF_LIMITS")
def takes_any_set_point(rig, patch):
    patch.setattr("hil_adapters.image.executor.check_set_point", lambda *arguments: None)


@breaks("set-points", "Tick 0 has")
def runs_from_the_images_set_point(rig, patch):
    wrap(patch, rig, "_start_run", lambda real, *arguments: rig._open_law() or real(*arguments))


def test_every_rule_has_a_mutant():
    assert {rule for rule, _, _ in MUTANTS.values()} == set(RULES)


@pytest.mark.slow
@pytest.mark.parametrize("name", MUTANTS)
def test_broken_firmware_fails_its_rule(name, monkeypatch):
    rule, words, mutate = MUTANTS[name]
    rig = small_device()
    mutate(rig, monkeypatch)
    with serve_rig(rig) as url, closing(Device(url, Patience())) as device:
        device.patience = Patience(silence=0.7)
        (finding,) = check(device, [rule])
    assert not finding.passed
    assert re.search(words, finding.detail)


@pytest.mark.slow
def test_a_small_device_keeps_every_rule_and_is_left_as_it_was():
    with serve_rig(small_device()) as url:
        findings = check_device(url)
        status = url.rig.status()
    assert [finding for finding in findings if not finding.passed or finding.skipped] == []
    assert len(findings) == len(RULES)
    assert (status.mode, status.autostart, status.input) == (Mode.IDLE, False, [0])
    assert url.rig.identity.period == 0.01


@pytest.mark.slow
def test_a_device_whose_clock_is_slow_is_judged_by_that_clock(monkeypatch):
    slow = SimpleNamespace(monotonic=lambda: time.monotonic() / 2, perf_counter=time.perf_counter)
    monkeypatch.setattr(motion, "time", slow)
    monkeypatch.setattr(firmware, "time", slow)
    with serve_rig(VirtualRig(BENCH_MOTOR, placement=0.001, watchdog_ms=100)) as url:
        (finding,) = check_device(url, ["watchdog"])
    assert (finding.passed, finding.skipped) == (True, False)


def test_what_cannot_be_tried_is_skipped_and_not_claimed():
    rig = VirtualRig(BENCH_MOTOR, capacity=0, reachable=lambda x: np.zeros(len(x), bool))
    with serve_rig(rig) as url:
        findings = check_device(url, ["step", "repeat", "watchdog", "download"])
    assert [finding.skipped for finding in findings] == [True] * 4


def test_a_device_with_no_steering_hook_conforms_by_walking():
    with serve_rig(VirtualRig(BENCH_MOTOR, can_place=False)) as url:
        findings = check_device(url, ["step", "limits", "walk", "bounded-run"])
    assert [(f.passed, f.skipped) for f in findings] == [(True, True), *[(True, False)] * 3]


def test_a_device_that_hangs_ends_the_check():
    with (
        serve_rig(small_device()) as url,
        Cable(url) as cable,
        closing(Device(cable.url, Patience())) as device,
    ):
        device.patience, cable.to_device = Patience(silence=0.1, parting=0.1), lambda data: b""
        assert [(f.rule, f.passed) for f in check(device)] == [
            ("identify", False),
            ("alive", False),
        ]
