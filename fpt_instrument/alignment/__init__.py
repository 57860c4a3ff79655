"""The optics, estimated from frames of any textured sample. Arrays in, arrays out."""
