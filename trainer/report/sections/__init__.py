"""The parts of the report, in the order of `page.render_report`."""
