"""Filter design: pure maths, with a specification in and coefficients out."""

__all__: list[str] = []
