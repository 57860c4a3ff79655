"""From a sweep of the chain's outputs to the profile that describes them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..bench.alignment import faults as named
from ..bench.alignment.fitting import as_complex, as_pairs, posed
from ..bench.alignment.parallax import matched
from ..bench.alignment.placing import detail_of
from ..bench.alignment.sighting import OUT_OF_REACH, Sighting, can_be_sighted
from ..bench.alignment.standing import standing_of
from ..bench.survey.pose import Pose
from ..errors import DeviceError, InputError
from ..optics.view import View
from ..pipeline.described import profile_optics
from ..pipeline.diagnosis import BLANK, SIGHTED_PX, sighted
from ..profile import OUTPUTS_PER_CHIP, LedsSection, Profile, nearest_channel
from .wiring import TYPICAL_NM, Sweep

_MOST_MISFIT = 0.75  # a few outer LEDs in the wrong places can fit under 1
_LEAST_TURN_DEG = 5.0  # a smaller one is left to the calibration


@dataclass(frozen=True)
class Wiring:
    given: Profile
    chips: int | None  # as read back
    channels: list[str]  # [colour]
    outputs: np.ndarray  # from 0 on the nearest chip, in no order
    places_na: np.ndarray  # [output]: as x + iy
    is_seen: np.ndarray  # [output]
    focus_um: np.ndarray  # [colour]
    objective_na: float
    warnings: list[str]
    is_proved: bool = False

    @property
    def pose(self) -> Pose | None:
        """Of the board against the given profile, if it is wired in that order, on whichever chips."""
        described = _described_leds(self.given, self.outputs[self.is_seen])
        if (known := np.array([each in described for each in self.outputs]))[self.is_seen].all():
            leds = self.given.leds.nominal_na[[described[each] for each in self.outputs[known & self.is_seen]]]
            return named.rigid_pose(leds, as_pairs(self.places_na[known & self.is_seen]), self.objective_na)
        return None

    def _arranged(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Each LED's output, whether it was seen, and the turn in degrees that no order of outputs can stand for."""
        outputs, places, seen = self.outputs, self.places_na, self.is_seen
        if pose := self.pose:  # then the LEDs that were not seen have turned with the rest
            outputs = np.array(list(_described_leds(self.given, outputs[seen])))
            places, seen = posed(self.given.leds.nominal_na, pose), np.isin(outputs, self.outputs[seen])
        match = matched(as_complex(self.given.leds.nominal_na), places)
        return outputs[match.points], seen[match.points], float(np.angle(match.turn, deg=True))

    def written(self) -> Profile:
        given, (outputs, _, turn_deg) = self.given, self._arranged()
        first, last = outputs.min() // OUTPUTS_PER_CHIP, outputs.max() // OUTPUTS_PER_CHIP
        leds = _turned(given.leds, round(turn_deg, 1) if abs(turn_deg) > _LEAST_TURN_DEG else 0.0).changed(
            chips=self.chips or max(given.leds.chain_chips, int(last) + 1),
            first_chip=int(first) + 1,
            outputs=(outputs - first * OUTPUTS_PER_CHIP + 1).tolist(),
        )
        colours = [each.changed(channel=channel) for each, channel in zip(given.colours, self.channels, strict=True)]
        is_same = leds.chain_outputs == given.leds.chain_outputs and np.allclose(leds.nominal_na, given.leds.nominal_na)
        is_same = is_same and colours == given.colours
        optics = given.optics if is_same else given.optics.changed(sign_from=None)
        if self.is_proved:
            offset_um = round(float(self.focus_um[0] - self.focus_um[1]), 1) if len(colours) > 1 else None
            optics = optics.changed(sign_from="stage", chromatic_focal_offset_um=offset_um)
        elif given.sign_proof and abs(given.known_focal_offset_um or 0) > named.LEAST_CHROMATIC_UM and not is_same:
            # The order of the colours' foci is the objective's, so it carries the proof over to another wiring.
            optics = optics.changed(sign_from=given.sign_proof, chromatic_focal_offset_um=given.known_focal_offset_um)
        calibration = given.calibration if is_same else None
        if calibration and self.is_proved and not given.sign_proof:
            calibration = calibration.changed(sign_from="stage")
        return given.changed(leds=leds, colours=colours, optics=optics, calibration=calibration)

    def summary(self) -> dict[str, Any]:
        found, given, pose, (_, seen, _) = self.written(), self.given, self.pose, self._arranged()
        guessed = np.flatnonzero(~seen).tolist() if pose is None else []
        warnings = [*self.warnings] + [
            f"LEDs {', '.join(map(str, guessed))} showed too little to know them by, so their outputs are a guess. "
            "If they lie beyond the objective's stop, run `fpt align`, and then `fpt wiring` again."
        ] * bool(guessed)
        if given.calibration and not found.calibration:
            warnings.append("The calibration was of the old wiring, and is left out. Run `fpt calibrate` again.")
        chain = [
            (each.leds.chain_chips, min(each.leds.chain_outputs) // OUTPUTS_PER_CHIP + 1) for each in (found, given)
        ]
        board = f"The board is {named.turn_words(pose)}." if pose else "The LEDs are wired in another order."
        changes = ["The chain has {} chips, and the LEDs begin on chip {}.".format(*chain[0])] * (chain[0] != chain[1])
        changes += [board] * (pose is None or bool(named.turn_words(pose)))
        changes += [
            f"{now.wavelength_nm:g} nm is on the chips' {now.channel} channel, not their {was.channel} one."
            for now, was in zip(found.colours, given.colours, strict=True)
            if now.channel != was.channel
        ]
        return {
            "chips": found.leds.chips,
            "chain_read_back": self.chips is not None,
            "first_chip": found.leds.first_chip,
            "outputs": found.leds.outputs,
            "wavelength_nm": found.wavelength_nm.tolist(),
            "channels": self.channels,
            "rotation_deg": pose and round(pose.rotation_deg, 1),
            "mirrored": pose and pose.mirrored,
            "directions_na": found.leds.nominal_na.round(4).tolist(),
            "objective_na": found.optics.objective_na,
            "unseen_leds": np.flatnonzero(~seen).tolist(),
            "changes": changes,
            "warnings": warnings,
        }


def half_turned_wiring(wiring: Wiring) -> Wiring:
    return replace(wiring, places_na=-wiring.places_na, focus_um=-wiring.focus_um)


def _turned(leds: LedsSection, turn_deg: float) -> LedsSection:
    if not turn_deg:
        return leds
    if leds.rings:
        return leds.changed(rings=[each.changed(start_deg=each.start_deg + turn_deg) for each in leds.rings])
    turned = as_pairs(as_complex(leds.nominal_na) * np.exp(1j * np.radians(turn_deg)))
    return leds.changed(directions_na=turned.round(5).tolist())


def _described_leds(profile: Profile, lit: np.ndarray) -> dict[int, int]:
    """The profile's LEDs by their outputs, moved along the chain by whole chips to where most of the light is."""
    outputs = np.array(profile.leds.chain_outputs)
    chips = range(-(outputs.min() // OUTPUTS_PER_CHIP), lit.max() // OUTPUTS_PER_CHIP + 1)
    best = max(chips, key=lambda by: (np.isin(outputs + by * OUTPUTS_PER_CHIP, lit).sum(), -abs(by)))
    return {int(output) + best * OUTPUTS_PER_CHIP: led for led, output in enumerate(outputs)}


def _slots(found: Sweep, profile: Profile) -> np.ndarray:
    """[LED]: as many outputs as there are LEDs, each in the profile's place for it if it has one."""
    count, lit = len(profile.leds.nominal_na), found.outputs[: found.lit]
    described = _described_leds(profile, lit)
    shown = np.sum([detail_of(view) + view.mean_intensity for view in found.views.values()], axis=0)
    # Dark outputs are taken as the profile has them, and then as they follow on from the lit ones.
    start = lit.min() // OUTPUTS_PER_CHIP * OUTPUTS_PER_CHIP
    dark = sorted(found.outputs[found.lit :].tolist(), key=lambda each: (each not in described, each < start, each))
    chosen = [*lit[np.argsort(-shown)].tolist(), *dark][:count]
    if len(chosen) < count:
        raise DeviceError(
            f"The chips find an LED on only {len(chosen)} outputs, and the profile has {count}. Check the solder "
            "joints, and the profile's rings."
        )
    slots = np.full(count, -1)
    slots[[described[each] for each in chosen if each in described]] = [each for each in chosen if each in described]
    slots[slots < 0] = [each for each in chosen if each not in described]
    return slots


def _with_every_channel(profile: Profile, lit: list[str]) -> tuple[Profile, list[str]]:
    """With a colour for each channel that gives light, and a first guess at each colour's channel."""
    if len(lit) < len(profile.colours):
        raise DeviceError(
            f"Only the chips' {' and '.join(lit)} channel gives light, and the profile has {len(profile.colours)} "
            "colours. Check the other colours' joints and supply."
        )
    channels = [str(each.channel) for each in profile.colours]
    spare = [each for each in lit if each not in channels]
    channels = [each if each in lit and each not in channels[:at] else spare.pop(0) for at, each in enumerate(channels)]
    own = [nearest_channel(nm) for nm in profile.wavelength_nm]
    others = [{"wavelength_nm": nm} for name, nm in TYPICAL_NM.items() if name not in own][: len(spare)]
    return profile.changed(colours=[*profile.colours, *others], calibration=None), channels + spare


def _in_slots(view: View, rows: np.ndarray) -> View:
    """A row of -1 is a black frame."""
    view = view.of_leds(rows)
    return replace(view, frames=view.frames * (rows >= 0)[:, None, None])


def _sighting(found: Sweep, bench: Profile, channels: list[str], slots: np.ndarray) -> Sighting:
    lit = found.outputs[: found.lit].tolist()
    rows = np.array([lit.index(each) if each in lit else -1 for each in slots])
    views, optics = [_in_slots(found.views[each], rows) for each in channels], profile_optics(bench)[0]
    if not can_be_sighted(views[0].frames.shape[1:], optics):
        raise InputError(OUT_OF_REACH)
    if found.lit < np.count_nonzero(optics.bright_field):
        raise DeviceError(
            f"Only {found.lit} outputs give light, fewer than the profile has LEDs well inside the objective's stop. "
            "Check the board's joints, and that the array is about centred."
        )
    if (sighting := sighted(views, bench, SIGHTED_PX)) is None:
        raise InputError(BLANK)
    if sighting.misfit > _MOST_MISFIT:
        raise InputError(
            "The frames fit no order of the LEDs. Use a sample with edges that run both ways, 5 to 20 µm out of focus, "
            "and check the profile's rings, NA and magnification."
        )
    return sighting


def read_wiring(found: Sweep, profile: Profile) -> Wiring:
    """Of the two ways round that fit alike, it is that in which the colours focus in the profile's order."""
    bench, channels = _with_every_channel(profile, list(found.views))
    bench = bench.changed(optics=bench.optics.changed(chromatic_focal_offset_um=profile.known_focal_offset_um))
    slots, count = _slots(found, profile), len(profile.colours)
    sighting = _sighting(found, bench, channels, slots)
    standing = standing_of(sighting.optics, bench.leds.nominal_na, bench.optics.objective_na)
    return Wiring(
        given=profile,
        chips=found.chips,
        channels=[channels[at] for at in sighting.view_of[:count]],
        outputs=slots[sighting.frame_of],
        places_na=standing.leds_na,
        is_seen=sighting.is_seen,
        focus_um=standing.focus_um[:count],
        objective_na=standing.objective_na,
        warnings=["The array or the sample is out of line as well. Run `fpt align` next."]
        * bool(named.alignment_faults(standing, sighting.parting_na, sighting.unevenness_na)),
    )
