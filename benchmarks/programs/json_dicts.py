"""Nested dicts through JSON and back. Run it with PYTHONMALLOC=malloc to measure a malloc."""
import json
import sys


def record(number: int) -> dict[str, object]:
    return {"id": number, "name": f"user-{number}",
            "tags": [f"tag-{number % n}" for n in (3, 7, 50)],
            "address": {"street": f"{number} Main Street", "place": [number / 7, number / 11]},
            "orders": [{"item": number + n, "price": n * 1.5} for n in range(3)]}


def main(count: int) -> None:
    for _ in range(3):
        records = [record(number) for number in range(count)]
        print(len(json.loads(json.dumps(records))))


main(int(sys.argv[1]) if sys.argv[1:] else 20_000)
