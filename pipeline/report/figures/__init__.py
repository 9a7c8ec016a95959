"""The report's figures. Each function returns a matplotlib Figure, and is called inside `canvas.render`."""
