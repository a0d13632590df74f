"""The checks that take readings: does each wire, channel and wait do what the bench file says?"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from drivers.wiring import Output, PinGroup
from hil.doctor.check import Check
from hil.doctor.loads import Antenna, controls_check
from hil.doctor.probe import TOO_WEAK, TRIES, Probe, Sample
from hil.doctor.settling import bias_settling_check, settling_check
from models.files.units import format_quantity
from models.setting import Setting

# With the radios muted. Lower warns of healthy meters; higher misses an open input.
_LARGEST_ZERO_V, _LARGEST_NOISE_V = 1e-3, 1e-4
# Amplitude over the largest muted capture. Lower passes noise; higher fails a weak link.
_RECEIVER_MARGIN = 3.0
# A guess at how far a search raises the voltage. Higher warns needlessly; lower warns too seldom.
_HEADROOM = 5.0
# The wait for a second look when nothing was seen. Longer finds slower rectifiers, and slows the
# check of a dead bench.
_LONG_SETTLING_S = 0.5


def zero_checks(probe: Probe) -> Iterator[Check]:
    for output, zero_v, noise_v in zip(_outputs(probe), probe.zero_v, probe.noise_v, strict=True):
        detail = f"{_volts(zero_v)} with the radios muted, noise {_volts(noise_v)} rms"
        if abs(zero_v) > _LARGEST_ZERO_V or noise_v > _LARGEST_NOISE_V:
            remedy = (
                "An open input drifts like this: check the leads and the load. Or another "
                "transmitter is near, or `nplc` is below 1."
            )
            yield Check(_meter(output), "reading", "warning", detail, remedy)
        else:
            yield Check(_meter(output), "reading", "ok", detail)


def rf_checks(probe: Probe) -> Iterator[Check]:
    """Settling comes first: a slow rectifier would credit one channel with another's power."""
    scouted = _scout(probe)
    if not any(map(probe.clear, chain(*scouted))):  # it may only be slow
        given_s, probe.bench.settling_s = probe.bench.settling_s, _LONG_SETTLING_S
        scouted = _scout(probe) if given_s < _LONG_SETTLING_S else scouted
        probe.bench.settling_s = given_s
    yield (settling := settling_check(probe, _strongest(chain(*scouted))))
    if settling.status == "failed":
        scouted = _scout(probe)
    biased = list(_bias_settling_checks(probe, scouted))
    yield from biased
    if any(check.status == "failed" for check in biased):
        scouted = _scout(probe)
    every = list(chain(*scouted))
    strongest = _strongest(every)
    for antenna, samples in enumerate(scouted):
        yield from _transmit_checks(probe, antenna, _strongest(samples))
    for index in range(len(probe.zero_v)):
        yield from _receive_checks(probe, index, _strongest_at(index, every))
    limit_v = probe.spec.file.limits.max_dc_voltage
    if limit_v is not None and _HEADROOM * strongest.peak_v > limit_v:
        detail = f"an untuned setting gives {_volts(strongest.peak_v)} of {_volts(limit_v)} allowed"
        remedy = "A search will have to back the power off, and may trip: lower `tx_gain`."
        yield Check("bench", "headroom", "warning", detail, remedy)


def _scout(probe: Probe) -> list[list[Sample]]:
    """Readings with each transmit antenna alone, until every rectifier has clearly seen it."""
    scouted: list[list[Sample]] = []
    for antenna in range(len(probe.spec.link.tx)):
        scouted.append(samples := [])
        for attempt in range(TRIES):
            samples.append(probe.read(probe.lit(antenna, redraw=attempt > 0)))
            if np.all(np.abs([s.volts for s in samples]).max(axis=0) > 10 * probe.floor_v):
                break
    return scouted


def _bias_settling_checks(probe: Probe, scouted: list[list[Sample]]) -> Iterator[Check]:
    """Each antenna is timed against the same wait, and the longest that any needs is left."""
    spec, bench = probe.spec, probe.bench
    lit = [(Antenna.of(spec, "tx", m), _strongest(samples)) for m, samples in enumerate(scouted)]
    for n in range(len(spec.link.rx)):
        index = n if spec.link.combining == "dc" else 0
        lit.append((Antenna.of(spec, "rx", n), _strongest_at(index, chain(*scouted))))
    given_s = longest_s = bench.settling_s
    for antenna, sample in lit:
        if antenna.end.biases:
            bench.settling_s = given_s
            yield bias_settling_check(probe, antenna, sample, longest_s)
            longest_s = max(longest_s, bench.settling_s)
    bench.settling_s = longest_s


def _transmit_checks(probe: Probe, antenna: int, best: Sample) -> Iterator[Check]:
    index = probe.spec.active_tx[antenna]
    tx, subject = probe.spec.wiring.tx[index], f"tx[{index}]"
    source = f"channel {tx.channel} of {tx.radio}"
    if not np.any(np.abs(best.volts) > probe.floor_v):
        remedy = (
            "Check its cable, amplifier and `channel`, and the switches' supply. If every channel "
            "fails, check the rectifier, move the antennas closer or raise `tx_gain`."
        )
        yield Check(subject, "RF path", "failed", f"{source} reaches no rectifier", remedy)
        return
    detail = f"{source} gives {_volts(best.peak_v)}"
    if probe.clear(best):
        yield Check(subject, "RF path", "ok", detail)
    else:
        remedy = "Check its cable, move the antennas closer, or raise `tx_gain` or `nplc`."
        yield Check(subject, "RF path", "warning", f"{detail}, barely above the noise", remedy)
    yield from _load_checks(probe, Antenna.of(probe.spec, "tx", antenna), best)


def _receive_checks(probe: Probe, index: int, best: Sample) -> Iterator[Check]:
    spec, output, volts = probe.spec, _outputs(probe)[index], best.volts[index]
    if abs(volts) <= probe.floor_v[index]:
        remedy = "Check the rectifier, its antenna and the meter's leads (front or rear inputs?)."
        yield Check(_meter(output), "rectifier", "failed", "no channel reaches it", remedy)
        return
    if volts < 0:
        detail = f"RF drives it to {_volts(volts)}, which counts as no power"
        yield Check(_meter(output), "rectifier", "failed", detail, "Swap the meter's leads.")
    else:
        yield Check(_meter(output), "rectifier", "ok", f"RF raises it by {_volts(volts)}")
    setting = best.setting
    for n in [index] if spec.link.combining == "dc" else range(len(spec.link.rx)):
        rx, subject = spec.wiring.rx[spec.active_rx[n]], f"rx[{spec.active_rx[n]}]"
        yield from _load_checks(probe, Antenna.of(spec, "rx", n), best)
        if rx.shifter.pins and len(spec.link.rx) > 1:
            held = setting.rx_weights or (1 + 0j,) * len(spec.link.rx)
            turned = ((*held[:n], held[n] * turn, *held[n + 1 :]) for turn in (-1, 1j, -1j))
            others = (replace(setting, rx_weights=weights) for weights in turned)
            yield _pins_check(probe, subject, "phase shifter", rx.shifter, best, others)
    if output.receiver is not None:
        yield _receiver_check(probe, index, output, setting)


def _load_checks(probe: Probe, antenna: Antenna, best: Sample) -> Iterator[Check]:
    end, model = antenna.end, antenna.model
    if not model.load.on_off:
        yield controls_check(probe, antenna, best)
    elif end.switches.pins:
        others = (antenna.given(best.setting, probe.coder(model)) for _ in range(TRIES))
        yield _pins_check(probe, antenna.subject, "switches", end.switches, best, others)


def _pins_check(
    probe: Probe, subject: str, name: str, group: PinGroup, best: Sample, others: Iterable[Setting]
) -> Check:
    boards = ", ".join(dict.fromkeys(pin.board for pin in group.pins))
    if not probe.clear(best):
        return Check(subject, name, "skipped", TOO_WEAK)
    if any(probe.differs(best, setting) for setting in others):
        return Check(subject, name, "ok", f"its pins on {boards} change the reading")
    remedy = f"Check the wires from {boards}, their supply and ground, and the pins in the file."
    return Check(subject, name, "failed", f"its pins on {boards} change nothing", remedy)


def _receiver_check(probe: Probe, index: int, output: Output, lit: Setting) -> Check:
    on, *off = (
        abs(probe.bench.measure(setting, phasors=True).phasors[index])
        for setting in (lit, *[probe.dark] * 4)
    )
    subject, level = str(output.receiver), 20 * np.log10(max(on, 1e-10))
    detail = f"channel {output.receiver_channel} sees {level:.0f} dB of full scale"
    if on > _RECEIVER_MARGIN * max(off):
        return Check(subject, "receiver", "ok", detail)
    remedy = "Check its cable, `receiver_channel` and `clock`, or raise `rx_gain`."
    return Check(subject, "receiver", "failed", f"{detail}, which is only noise", remedy)


def _outputs(probe: Probe) -> Sequence[Output]:
    spec = probe.spec
    return [
        spec.wiring.outputs[n] for n in (spec.active_rx if spec.link.combining == "dc" else [0])
    ]


def _strongest(samples: Iterable[Sample]) -> Sample:
    return max(samples, key=lambda sample: sample.peak_v)


def _strongest_at(index: int, samples: Iterable[Sample]) -> Sample:
    return max(samples, key=lambda sample: abs(sample.volts[index]))


def _meter(output: Output) -> str:
    return output.meter if output.channel is None else f"{output.meter}:{output.channel}"


def _volts(volts: float) -> str:
    return format_quantity(float(volts), "V")
