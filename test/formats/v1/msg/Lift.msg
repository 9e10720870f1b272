float64 height
