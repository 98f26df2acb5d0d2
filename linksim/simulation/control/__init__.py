"""How nodes tune themselves: sounding and designing, and when to retune."""
