"""The page of `gridflock report`, for a live party. It needs neither pandas nor Plotly."""
