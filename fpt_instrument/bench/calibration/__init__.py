"""What a calibration adds to a survey: standards, pitch, dust and uncertainties."""
