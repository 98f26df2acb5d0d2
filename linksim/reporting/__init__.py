"""Tables, figures and the HTML page, from an archive alone."""
