"""The camera driver on pypylon's emulator, which has no GenTL producer. Prints what it found, as JSON."""

import json
import os
from contextlib import suppress

import numpy as np

from fpt_instrument import TransientError
from fpt_instrument.devices.genicam_camera import GenICamCamera
from fpt_instrument.devices.genicam_link import Delivery
from fpt_instrument.devices.genicam_nodes import Limits
from fpt_instrument.profile import CameraSection

os.environ["PYLON_CAMEMU"] = "1"
from pypylon import genicam, pylon


class PylonNodes:
    def __init__(self, camera):
        self._camera, self._map = camera, camera.GetNodeMap()

    def _node(self, name):
        with suppress(genicam.GenericException):
            node = self._map.GetNode(name)
            return node if node.IsValid() and genicam.IsAvailable(node) else None
        return None

    def read(self, name):
        return node.Value if (node := self._node(name)) is not None and node.IsReadable() else None

    def write(self, name, value):
        node = self._node(name)
        if node is not None and node.IsWritable() and (not isinstance(value, str) or value in node.Symbolics):
            node.Value = value

    def choices(self, name):
        return list(node.Symbolics) if (node := self._node(name)) is not None else []

    def limits(self, name):
        if (node := self._node(name)) is None:
            return None
        return Limits(node.Min, node.Max, node.Inc if isinstance(node.Value, int) or node.HasInc() else None)

    def execute(self, name):
        if name == "TriggerSoftware":  # on a busy machine, the emulator drops one that comes before its thread waits
            self._camera.WaitForFrameTriggerReady(10_000, pylon.TimeoutHandling_ThrowException)
        if usable := (node := self._node(name)) is not None and node.IsWritable():
            node.Execute()
        return usable


class PylonLink:
    identity, errors, buffers, over_usb = "Basler emulator", (genicam.GenericException,), 3, False

    def __init__(self):
        info = pylon.DeviceInfo()
        info.SetDeviceClass("BaslerCamEmu")  # and no search for real cameras
        self.camera = pylon.InstantCamera(pylon.TlFactory.GetInstance().CreateFirstDevice(info))
        self.camera.Open()
        self.nodes = PylonNodes(self.camera)
        self.start, self.stop, self.close = self.camera.StartGrabbing, self.camera.StopGrabbing, self.camera.Close

    def fetch(self, wait_s):
        got = self.camera.RetrieveResult(int(1e3 * wait_s), pylon.TimeoutHandling_Return)
        if not (got.IsValid() and got.GrabSucceeded()):
            return None
        data = np.frombuffer(got.GetBuffer(), np.uint8)
        return Delivery(data, got.Release, got.ImageNumber, None, (got.Width, got.Height), (got.OffsetX, got.OffsetY))


def main():
    link = PylonLink()
    for name, value in {"ReverseX": True, "BinningHorizontal": 2, "Gamma": 0.5, "AcquisitionFrameRate": 1.0}.items():
        link.nodes.write(name, value)
        assert link.nodes.read(name) == value
    camera = GenICamCamera(CameraSection(), link)
    camera.set_roi((1201, 333, 150, 101))
    found = {"exposure_ms": camera.set_exposure_ms(0.1), "sensor_size": camera.sensor_size}
    frames = [camera.grab(lambda: None) for _ in range(3)]
    found |= {"shapes": [each.decode().shape for each in frames], "ids": [each.frame_id for each in frames]}
    found["settings"] = camera.settings_as_read()
    camera.set_exposure_ms(500)
    try:
        camera.grab(lambda: None)
    except TransientError as error:
        found["at_500_ms"] = str(error)
    camera.close()
    print(json.dumps(found))


if __name__ == "__main__":
    main()
