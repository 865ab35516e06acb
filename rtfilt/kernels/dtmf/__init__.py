"""The DTMF decoder: `bank` listens, `tones` and `company` measure, `verdict` and `keys` decide."""
