"""Which bench a command means, and whether a daemon holds it."""

from typing import TYPE_CHECKING

from ..errors import InputError

if TYPE_CHECKING:
    from ..daemon.client import Client
    from ..profile import Profile


def chosen_profile(
    name: "str | Profile | None", simulate: bool, sample: str | None = None, realtime: bool = False
) -> "Profile":
    from ..devices.registry import SIMULATOR, simulated
    from ..storage.profile_file import load_profile

    profile = load_profile(name) if isinstance(name, str | None) else name
    if simulate or profile.camera.driver == SIMULATOR:
        both = simulated(profile, sample=sample, realtime=realtime or None)
        # A profile that says nothing of its LEDs' connection means them to be simulated too.
        names_leds = profile.leds.driver != "serial" or profile.leds.port is not None
        return both if simulate else both.changed(leds=profile.leds if names_leds else both.leds, stage=profile.stage)
    if sample or realtime:
        raise InputError(
            "--sample and --realtime are for the simulator: add --simulate. To label a real sample, use --name."
        )
    return profile


def daemon_for(url: str | None, profile: "Profile", named: bool) -> "Client | None":
    """The daemon to use, if any. When the user `named` a bench, only a daemon that holds that one will do."""
    from ..daemon.discovery import running_daemon

    if (address := url or running_daemon()) is None:
        return None
    from ..daemon.client import Client

    client = Client(address)
    if named and client.status().profile.changed(calibration=None) != profile.changed(calibration=None):
        client.close()
        if url:
            raise InputError(
                f"The daemon at {url} runs another bench than --profile, --simulate or --sample name. "
                "Leave those out, or leave out --daemon."
            )
        return None
    return client
