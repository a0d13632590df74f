"""The stages of a calibration on an open bench, each through the one loop."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from calibration.antenna.antenna_fit import Correction
from calibration.antenna.build import Build
from calibration.files.folder import CalibrationFile
from calibration.files.records import (
    FORMAT,
    LOADS_FORMAT,
    AntennaEntry,
    Conditions,
    LoadEntry,
    Loads,
    NetworkRecord,
    Part,
    Record,
    RectifierRecord,
    SwitchRecord,
    TransmitterRecord,
)
from calibration.files.summary import fault_texts, named_antennas
from calibration.rectifier.fit import RectifierFit, fit_rectifier
from calibration.rectifier.power_meter import PowerReadings
from calibration.transmitter.fit import Decay
from hil.bench.calibrated import compression_warnings
from hil.bench.model import with_calibrations
from hil.calibrating import entries
from hil.calibrating.bases import for_sweeps, from_record, with_weak_modes
from hil.calibrating.network_records import network_records
from hil.calibrating.plans.antenna_survey import least_readings, survey_antennas
from hil.calibrating.plans.budget import Allowance, after_switches
from hil.calibrating.plans.drift import watch_room
from hil.calibrating.plans.levels import Levels
from hil.calibrating.plans.rectifier_sweep import find_strong, steer, strongest, sweep_rectifier
from hil.calibrating.plans.settling import CHARGING_S, louder, measure_decay, settles_within
from hil.calibrating.plans.switch_survey import survey_switches
from hil.calibrating.plans.transmitter_survey import LEAST_VISIBILITY, TransmitterSurvey
from hil.runs.loop import Loop
from hil.runs.store.database import utc_now
from hil.strategies.ledger import Ledger
from hil.strategies.plan import Task
from models.files.units import format_quantity
from models.setting import Reading, Setting

# More than a search takes, since every level and every fit's weights rest on the noise they show.
ZERO_READINGS = 8
# Shares at which the operator is warned: of a sweep's scatter, and of the power meter's distance
# from the curve. Stricter ones warn on good benches; looser ones miss faults.
_DRIFT, _METER_DISAGREEMENT = 0.03, 0.15
# Of the amplitude, on held-out readings. Lower warns of people walking by, which no budget mends.
_POOR_PREDICTION = 0.15
# Of the antenna part's `least_readings`. With fewer, the channel's phases may stay wrong.
_LEAST_LEFT = 0.8
_NO_ANTENNA = "the antenna part is left out"
_LOUDER = "raise tx_gain or nplc, or move the antennas closer"


class Procedure:
    """`known` are the records that shaped the loop's link. Each new one replaces its part's."""

    def __init__(
        self,
        loop: Loop,
        conditions: Conditions,
        rng: np.random.Generator,
        allowance: Allowance,
        known: Iterable[Record] = (),
    ) -> None:
        self._loop, self._spec, self._conditions = loop, loop.bench.spec, conditions
        self._total, self._known = allowance.total, {record.part: record for record in known}
        ledger = Ledger(Task(loop.link, allowance.before_antenna, rng, loop.warn))
        self._levels = Levels(ledger, self._spec.file.limits.max_dc_voltage or math.inf)
        self._levels.settling_s = loop.bench.settling_s
        self._coder_sweeps: Sequence[Reading] = ()
        self._corrections: dict[int, Correction] = {}

    @property
    def _ledger(self) -> Ledger:
        return self._levels.ledger

    def records(
        self, parts: Sequence[Part], metered: Mapping[int, PowerReadings]
    ) -> Iterator[Record]:
        """Each part's record as soon as it is known. A part too weak to measure has none.

        The antenna part corrects the switches' record, which then comes a second time.
        """
        for record in self._first_records(parts, metered):
            self._known[record.part] = record
            yield record
        if "antenna" in parts:
            yield from self._antenna()
        if (taken := self._loop.readings) > self._total:
            cause = "the room moves" if self._levels.drifting else "the bench is slow or weak"
            self._loop.warn(
                f"the calibration took {taken} readings for a budget of {self._total}, since "
                f"{cause}, and no part can be cut further"
            )

    def _first_records(
        self, parts: Sequence[Part], metered: Mapping[int, PowerReadings]
    ) -> Iterator[Record]:
        start, surveyed = self._prepare(), None
        sweeps = "rectifier" in parts or "transmitter" in parts
        if sweeps:
            self._loop.drive(watch_room(self._levels, start))
        # An antenna part pays for a moving room, and spares the coder sweeps.
        drifting = self._levels.drifting and "antenna" not in parts
        kept = after_switches(self._loop.link, drifting) if sweeps else 0
        if "switches" in parts and (surveyed := self._switches(kept)):
            yield surveyed
        if not sweeps:
            return
        if surveyed is None:
            self._loop.drive(find_strong(self._levels, start))
        else:
            self._loop.drive(steer(self._levels, self._ledger.readings[-1].setting))
        numbers = range(len(self._loop.link.rectifiers))
        loudest = max(numbers, key=lambda n: self._levels.strength(strongest(self._levels, n))[n])
        swept = numbers if "rectifier" in parts else [loudest]
        fits = {n: self._rectifier(n, metered.get(n)) for n in swept}
        if "rectifier" in parts and any(fits.values()):
            zero = self._ledger.zero
            found = [
                entries.rectifier_entry(self._spec, zero, n, f) if f else None
                for n, f in fits.items()
            ]
            yield RectifierRecord(**self._head("rectifier"), rectifiers=tuple(found))
        if "transmitter" in parts and (fit := fits[loudest]):
            yield self._transmitter(loudest, fit)

    def _prepare(self) -> Setting:
        """Zero the meters, find a safe level, and make sure that readings have time to settle."""
        self._loop.drive(self._ledger.measure_zero(ZERO_READINGS))
        start, waited_s = self._scout(), self._loop.bench.settling_s
        if not self._loop.drive(settles_within(self._levels, start, waited_s)):
            self._allow_for(self._loop.drive(measure_decay(self._levels, start)))
        if self._loop.bench.settling_s > max(waited_s, 2 * CHARGING_S):
            # Those readings each held much of the one before.
            self._levels = self._levels.on(self._ledger.restarted())
            start = self._scout()
        return start

    def _scout(self) -> Setting:
        settling_s = max(self._loop.bench.settling_s, CHARGING_S)
        best = self._loop.drive(self._levels.scout(settling_s))
        return self._loop.drive(louder(self._levels, best, settling_s))

    def _switches(self, kept: int) -> SwitchRecord | None:
        networks, task = self._known.get("antenna"), self._ledger.task
        built = {}
        if isinstance(networks, NetworkRecord):
            built = {a: e.build.build for a, e in enumerate(networks.tx + networks.rx) if e}
        wider = replace(task, link=for_sweeps(self._spec, task.link, built))
        self._levels, first = (
            self._levels.on(self._ledger.continued(wider)),
            len(self._ledger.readings),
        )
        found = self._loop.drive(self._levels.guarded(survey_switches(self._ledger, kept)))
        self._coder_sweeps = self._ledger.readings[first:]
        self._corrections = {a: fit.correction for a, fit in enumerate(found) if fit}
        if not any(found):
            return None
        wiring = self._spec.wiring
        pairs, count = enumerate(zip(wiring.tx + wiring.rx, found, strict=True)), len(wiring.tx)
        made = [
            fit and entries.antenna_entry(end, fit, built.get(a, Build()))
            for a, (end, fit) in pairs
        ]
        antennas = tuple(entry if isinstance(entry, AntennaEntry) else None for entry in made)
        loads = tuple(entry if isinstance(entry, LoadEntry) else None for entry in made)
        record = SwitchRecord(
            **self._head("switches"),
            tx=antennas[:count],
            rx=antennas[count:],
            loads=Loads(format=LOADS_FORMAT, tx=loads[:count], rx=loads[count:])
            if any(loads)
            else None,
            networks=networks.run_id if networks else None,
        )
        for name, antenna in named_antennas(record):
            for text in fault_texts(antenna):
                self._loop.warn(f"{name}: {text}")
        return record

    def _antenna(self) -> Iterator[Record]:
        spec, switches = self._spec, self._known.get("switches")
        files = [CalibrationFile(part, b"", record) for part, record in self._known.items()]
        model = with_calibrations(spec.link, spec, files)
        if not isinstance(switches, SwitchRecord) or not model.vouches_for(spec, None):
            if switches is not None:
                self._loop.warn(f"{_NO_ANTENNA}, since it needs the switches of every antenna")
            return
        wide, corrections = with_weak_modes(spec), self._corrections
        if not corrections:
            wide, corrections = from_record(wide, spec, switches)
        wide = replace(wide, rectifiers=model.link.rectifiers)
        left = self._total - self._loop.readings
        # A slow bench may have overspent. The room is still learnt, if from a few readings less.
        if left < _LEAST_LEFT * least_readings(model.link):
            self._loop.warn(f"{_NO_ANTENNA}, since only {left} readings were left: raise --budget")
            return
        task = replace(
            self._ledger.task, link=model.link, budget=self._ledger.readings.spent + left
        )
        self._levels = self._levels.on(self._ledger.continued(task))
        try:
            steps = survey_antennas(self._ledger, wide, corrections, self._coder_sweeps)
            if (found := self._loop.drive(self._levels.guarded(steps))) is None:
                self._loop.warn(f"{_NO_ANTENNA}, since its readings are lost in noise: {_LOUDER}")
                return
            record, corrected = network_records(spec, switches, found, self._head("antenna"))
        except (np.linalg.LinAlgError, MemoryError, ValidationError) as error:
            self._loop.warn(f"{_NO_ANTENNA}, since its fit failed ({type(error).__name__})")
            return
        if record.error_after > _POOR_PREDICTION:
            self._loop.warn(
                f"the calibrated antennas still predict readings {record.error_after:.0%} off, "
                "which costs power: keep the room still, or raise --budget"
            )
        yield from (record, corrected)

    def _rectifier(self, n: int, metered: PowerReadings | None) -> RectifierFit | None:
        sweeps = self._loop.drive(sweep_rectifier(self._levels, n, strongest(self._levels, n)))
        if sweeps is None:
            self._loop.warn(f"rectifier {n} shows too little above the meter's noise: {_LOUDER}")
            return None
        sweep, none = sweeps[0], (np.zeros(0), np.zeros(0))
        points = metered.points(sweep, self._spec.tx_gain_db) if metered else none
        fit = fit_rectifier(*sweeps, self._spec.diodes[n], points)
        if sweep.scatter > _DRIFT:
            self._loop.warn(
                f"rectifier {n} changed by {sweep.scatter:.0%} between readings of its sweep, "
                "which blurs its curve: keep the room still and calibrate again"
            )
        if fit.compression is None and fit.flattens:
            self._loop.warn(
                f"the curve of rectifier {n} flattens, and through one path alone "
                "compression would look the same: calibrate at a lower tx_gain to tell"
            )
        if metered and fit.meter_residual is None:
            self._loop.warn(f"no power-meter reading of rectifier {n} lies within its sweep")
        elif (fit.meter_residual or 0.0) > _METER_DISAGREEMENT:
            self._loop.warn(
                f"the power-meter readings of rectifier {n} lie {fit.meter_residual:.0%} off its "
                "swept curve: were they taken with this rectifier, load and frequency?"
            )
        return fit

    def _transmitter(self, n: int, fit: RectifierFit) -> TransmitterRecord:
        strong = strongest(self._levels, n).setting
        decay = self._loop.drive(measure_decay(self._levels, strong))
        self._allow_for(decay)
        channels = self._loop.drive(TransmitterSurvey(self._levels, n, fit).channels(strong))
        record = TransmitterRecord(
            **self._head("transmitter"),
            rectifier=n,
            channels=tuple(
                entries.channel_entry(self._spec, found) if found else None for found in channels
            ),
            settling=entries.settling_entry(decay) if decay else None,
        )
        for m, channel in enumerate(channels):
            if channel is None:
                self._loop.warn(
                    f"TX {m} hardly reaches rectifier {n}: check its cable, or {_LOUDER}"
                )
            elif channel.visibility is not None and channel.visibility < LEAST_VISIBILITY:
                self._loop.warn(
                    f"TX {m} and TX {channel.reference} should be coherent, but their fringe has "
                    f"only {channel.visibility:.0%} of its depth: check that they share a clock"
                )
        for message in compression_warnings(self._spec, record):
            self._loop.warn(message)
        return record

    def _allow_for(self, decay: Decay | None) -> None:
        bench = self._loop.bench
        if decay is None or decay.settling_s <= bench.settling_s:
            return
        if decay.settling_s > 1.5 * bench.settling_s:
            needed, given = (format_quantity(t, "s") for t in (decay.settling_s, bench.settling_s))
            self._loop.warn(
                f"readings need {needed} to settle, and settling_time is {given}: this calibration "
                "now waits that long, and so will runs once the transmitter is calibrated"
            )
        bench.settling_s = self._levels.settling_s = min(decay.settling_s, 600.0)

    def _head(self, part: Part) -> dict[str, Any]:
        made = {"created_utc": utc_now(), "run_id": self._loop.writer.run_id}
        return {"format": FORMAT, "part": part, **made, "conditions": self._conditions}
