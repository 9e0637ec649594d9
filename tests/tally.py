"""Sums JUnit reports into one closing line. Fails if a test failed, a report is missing, or nothing ran."""
import sys
from collections import Counter
from xml.etree import ElementTree

counts = Counter()
for path in sys.argv[1:]:
    try:
        cases = list(ElementTree.parse(path).iter("testcase"))
    except (OSError, ElementTree.ParseError) as error:
        print(f"no report in {path}: {error}")
        counts["failed"] += 1
        continue
    for case in cases:
        tags = {child.tag for child in case}
        counts["failed" if tags & {"failure", "error"} else "skipped" if "skipped" in tags else "passed"] += 1

print(f"{counts['passed']} passed, {counts['failed']} failed, {counts['skipped']} skipped")
sys.exit(counts["failed"] > 0 or counts["passed"] == 0)
