"""`linksim find`: the cheapest radios that meet a target."""
