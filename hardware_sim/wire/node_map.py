"""The virtual camera's registers, and the GenApi description that names them. Each is 8 bytes."""

PIXEL_FORMATS = {"Mono8": 0x01080001, "Mono12p": 0x010C0047, "Mono16": 0x01100007}
CHOICES = {
    "PixelFormat": PIXEL_FORMATS,
    "AcquisitionMode": {"SingleFrame": 0, "Continuous": 1},
    "ExposureAuto": {"Continuous": 0, "Off": 1},
    "GainAuto": {"Continuous": 0, "Off": 1},
    "TriggerSelector": {"FrameStart": 0},
    "TriggerMode": {"Off": 0, "On": 1},
    "TriggerSource": {"Line1": 0, "Software": 1},
    "TriggerActivation": {"FallingEdge": 0, "RisingEdge": 1},
}
# Least, step, and the register that holds the most.
RANGES = {
    "Width": (16, 8, "WidthMax"),
    "Height": (4, 4, "HeightMax"),
    "OffsetX": (0, 4, "OffsetXMax"),
    "OffsetY": (0, 2, "OffsetYMax"),
}
FLOATS = {"ExposureTime": "<Min>20</Min><Max>30000000</Max><Inc>10</Inc>", "Gain": "<Min>0</Min><Max>48</Max>"}
COMMANDS = ("AcquisitionStart", "AcquisitionStop", "TriggerSoftware", "TimestampLatch")
PLAIN = ("WidthMax", "HeightMax", "OffsetXMax", "OffsetYMax", "PayloadSize", "TimestampLatchValue", "TLParamsLocked")
NAMES = (*CHOICES, *RANGES, *FLOATS, *COMMANDS, *PLAIN)

_HEADER = (
    '<?xml version="1.0" encoding="utf-8"?><RegisterDescription ModelName="Virtual" VendorName="FptInstrument" '
    'StandardNameSpace="None" SchemaMajorVersion="1" SchemaMinorVersion="1" SchemaSubMinorVersion="0" MajorVersion="1" '
    'MinorVersion="0" SubMinorVersion="0" ToolTip="Virtual camera" ProductGuid="6f0d5a52-41c7-4d0e-9a57-1b3f5c2e7a10" '
    'VersionGuid="0c9b7e34-85d2-4f61-b3a8-72e4d6f1c905" xmlns="http://www.genicam.org/GenApi/Version_1_1">'
)


def description() -> bytes:
    nodes = [
        f'<Category Name="Root">{"".join(f"<pFeature>{name}</pFeature>" for name in NAMES)}</Category>',
        '<Port Name="Device"/>',
    ]
    for index, name in enumerate(NAMES):
        value = f"<pValue>{name}Register</pValue>"
        locked = "<pIsLocked>TLParamsLocked</pIsLocked>" if name in ("Width", "Height", "PixelFormat") else ""
        if name in CHOICES:
            entries = "".join(
                f'<EnumEntry Name="{entry}"><Value>{code}</Value></EnumEntry>' for entry, code in CHOICES[name].items()
            )
            kind, body = "Enumeration", locked + entries + value
        elif name in RANGES:
            least, step, most = RANGES[name]
            kind, body = "Integer", f"{locked}{value}<Min>{least}</Min><pMax>{most}</pMax><Inc>{step}</Inc>"
        elif name in FLOATS:
            kind, body = "Float", value + FLOATS[name]
        else:
            kind, body = (
                ("Command", value + "<CommandValue>1</CommandValue>") if name in COMMANDS else ("Integer", value)
            )
        register = "FloatReg" if name in FLOATS else "IntReg"
        nodes.append(f'<{kind} Name="{name}">{body}</{kind}>')
        nodes.append(
            f'<{register} Name="{name}Register"><Address>{8 * index}</Address><Length>8</Length>'
            "<AccessMode>RW</AccessMode>"
            f"<pPort>Device</pPort><Cachable>NoCache</Cachable><Endianess>LittleEndian</Endianess></{register}>"
        )
    return (_HEADER + "".join(nodes) + "</RegisterDescription>").encode()
