"""The virtual camera's registers, and the GenApi description that names them. Each is 8 bytes.

Names are The Imaging Source's, as in its imagingcontrol4 package. Locks are those of its tiscamera library.
"""

from collections.abc import Container

PIXEL_FORMATS = {"Mono8": 0x01080001, "Mono12p": 0x010C0047, "Mono16": 0x01100007}
CHOICES = {
    "PixelFormat": PIXEL_FORMATS,
    "AcquisitionMode": {"SingleFrame": 0, "Continuous": 1},
    "ExposureAuto": {"Off": 0, "Continuous": 1},
    "GainAuto": {"Off": 0, "Continuous": 1},
    "OffsetAutoCenter": {"Off": 0, "On": 1},
    "TriggerSelector": {"FrameStart": 0},
    "TriggerMode": {"Off": 0, "On": 1},
    "TriggerSource": {"Line1": 0, "Software": 1},
    "TriggerActivation": {"FallingEdge": 0, "RisingEdge": 1},
    "UserSetSelector": {"Default": 0, "UserSet1": 1},
}
# Least, step, and the most or the register that holds it.
RANGES: dict[str, tuple[int, int, int | str]] = {
    "Width": (16, 8, "WidthMax"),
    "Height": (4, 4, "HeightMax"),
    "OffsetX": (0, 4, "OffsetXMax"),
    "OffsetY": (0, 2, "OffsetYMax"),
    "BinningHorizontal": (1, 1, 2),
    "BinningVertical": (1, 1, 2),
    "DecimationHorizontal": (1, 1, 2),
    "DecimationVertical": (1, 1, 2),
    "AcquisitionBurstFrameCount": (1, 1, 1000),
    "Sharpness": (0, 1, 14),
    "Denoise": (0, 1, 16),
}
FLOATS = {
    "ExposureTime": "<Min>20</Min><Max>30000000</Max><Inc>10</Inc>",
    "Gain": "<Min>0</Min><Max>48</Max>",
    "Gamma": "<Min>0.01</Min><Max>5</Max>",
    "AcquisitionFrameRate": "<Min>1</Min><Max>1000</Max>",
    "SensorPixelWidth": "",
}
SWITCHES = ("ReverseX", "ReverseY", "ToneMappingEnable")
COMMANDS = ("AcquisitionStart", "AcquisitionStop", "TriggerSoftware", "TimestampLatch", "UserSetLoad")
PLAIN = (
    *("WidthMax", "HeightMax", "OffsetXMax", "OffsetYMax", "SensorWidth", "SensorHeight", "PayloadSize"),
    *("TimestampLatchValue", "TLParamsLocked", "Untriggered"),
)
NAMES = (*CHOICES, *RANGES, *FLOATS, *SWITCHES, *COMMANDS, *PLAIN)
_WHILE_STREAMING = ("Width", "Height", "PixelFormat", "UserSetLoad", *(name for name in RANGES if "Hor" in name))
_LOCKED_BY = dict.fromkeys((*_WHILE_STREAMING, "BinningVertical", "DecimationVertical"), "TLParamsLocked") | {
    "ExposureTime": "ExposureAutoRegister",
    "Gain": "GainAutoRegister",
    "OffsetX": "OffsetAutoCenterRegister",
    "OffsetY": "OffsetAutoCenterRegister",
    "TriggerSoftware": "Untriggered",
}

_HEADER = (
    '<?xml version="1.0" encoding="utf-8"?><RegisterDescription ModelName="Virtual" VendorName="FptInstrument" '
    'StandardNameSpace="None" SchemaMajorVersion="1" SchemaMinorVersion="1" SchemaSubMinorVersion="0" MajorVersion="1" '
    'MinorVersion="0" SubMinorVersion="0" ToolTip="Virtual camera" ProductGuid="6f0d5a52-41c7-4d0e-9a57-1b3f5c2e7a10" '
    'VersionGuid="0c9b7e34-85d2-4f61-b3a8-72e4d6f1c905" xmlns="http://www.genicam.org/GenApi/Version_1_1">'
)


def description(absent: Container[str] = ()) -> bytes:
    """Without the nodes and choices that are `absent`."""
    offered = [name for name in NAMES if name not in absent]
    nodes = [
        f'<Category Name="Root">{"".join(f"<pFeature>{name}</pFeature>" for name in offered)}</Category>',
        '<Port Name="Device"/>',
        *(_feature(name, absent) for name in offered),
    ]
    for index, name in enumerate(NAMES):
        register = "FloatReg" if name in FLOATS else "IntReg"
        nodes.append(
            f'<{register} Name="{name}Register"><Address>{8 * index}</Address><Length>8</Length>'
            "<AccessMode>RW</AccessMode>"
            f"<pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></{register}>"
        )
    return (_HEADER + "".join(nodes) + "</RegisterDescription>").encode()


def _feature(name: str, absent: Container[str]) -> str:
    kind, body = "Integer", f"<pValue>{name}Register</pValue>"
    if name in CHOICES:
        choices = [(entry, code) for entry, code in CHOICES[name].items() if entry not in absent]
        entries = "".join(f'<EnumEntry Name="{entry}"><Value>{code}</Value></EnumEntry>' for entry, code in choices)
        kind, body = "Enumeration", entries + body
    elif name in RANGES:
        least, step, most = RANGES[name]
        limit = f"<pMax>{most}</pMax>" if isinstance(most, str) else f"<Max>{most}</Max>"
        body += f"<Min>{least}</Min>{limit}<Inc>{step}</Inc>"
    elif name in FLOATS:
        kind, body = "Float", body + FLOATS[name]
    elif name in SWITCHES:
        kind = "Boolean"
    elif name in COMMANDS:
        kind, body = "Command", body + "<CommandValue>1</CommandValue>"
    lock = f"<pIsLocked>{_LOCKED_BY[name]}</pIsLocked>" if name in _LOCKED_BY else ""
    return f'<{kind} Name="{name}">{lock}{body}</{kind}>'
