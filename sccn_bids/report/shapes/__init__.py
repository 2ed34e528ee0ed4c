"""Where nodes lie in space and what they look like there, as arrays. Nothing here draws."""
