"""The parts of the HTML page: its style sheet, safe markup, and the drawing of charts as inline SVG."""
