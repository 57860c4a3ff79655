"""GenICam's mono pixel formats."""

import numpy as np

BITS = {"Mono8": 8, "Mono12p": 12, "Mono16": 16}
# Mono16 from a sensor of 10 bits or more is left-justified, so it clips at 65,472 or just above.
SATURATION = {"Mono8": 255, "Mono12p": 4095, "Mono16": 65472}


def payload_bytes(pixel_format: str, width: int, height: int, padding: int = 0) -> int:
    return -(-width * height * BITS[pixel_format] // 8) + padding * height


def unpack(payload: np.ndarray, pixel_format: str, width: int, height: int, padding: int = 0) -> np.ndarray:
    """`padding` is the spare bytes at the end of each line."""
    if padding:
        payload = np.ascontiguousarray(payload.reshape(height, -1)[:, :-padding]).ravel()
    if pixel_format != "Mono12p":
        return payload.view("<u2" if pixel_format == "Mono16" else np.uint8).reshape(height, width)
    # Two pixels share three bytes, low bits first.
    pairs = -(-width * height // 2)
    payload = np.pad(payload, (0, 3 * pairs - len(payload))) if len(payload) % 3 else payload
    even, odd = (np.ndarray(pairs, "<u2", payload, offset, (3,)) for offset in (0, 1))
    pixels = np.empty((pairs, 2), np.uint16)
    np.bitwise_and(even, 0xFFF, out=pixels[:, 0])
    np.right_shift(odd, 4, out=pixels[:, 1])
    return pixels.ravel()[: width * height].reshape(height, width)
