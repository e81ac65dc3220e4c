"""Tells the encodings of small sales files, beside charset-normalizer.

python -m benchmarks.text_encodings
"""

import random
from collections import Counter
from collections.abc import Callable, Iterator

from charset_normalizer import from_bytes

from previsa.errors import DataError
from previsa.tasks.reading.encoding import find_encoding

# A header, some products, and the code pages that such a file may be saved in besides Unicode.
LANGUAGES = [
    ("Product;Month;Quantity", "Mug|Café blend|Tea – large|Gift card £10|Kids’ cup|Spoon", ["cp1252"]),
    ("Produto;Mês;Quantidade", "Pão de ló|Açúcar|Café|Feijão|Arroz|Maçã", ["cp1252", "cp850", "mac-roman"]),
    ("Artículo;Mes;Unidades", "Jamón|Piña|Azúcar|Leche|Champú|Pañales", ["cp1252", "cp850", "mac-roman"]),
    ("Produit;Mois;Quantité", "Crème brûlée|Thé|Œufs|Pâté|Lait|Café 5 €", ["cp1252", "mac-roman"]),
    ("Artikel;Monat;Menge", "Käse|Öl|Süßwaren|Brot|Würstchen|Müsli", ["cp1252", "cp850", "mac-roman"]),
    ("sku;month;quantity", "Żurek|Masło|Chleb|Śledź|Mąka|Jabłko", ["cp1250"]),
    ("sku;month;quantity", "Молоко|Хлеб|Сыр|Чай|Масло|Сахар", ["cp1251"]),
]
FILES_EACH = 20


def files() -> Iterator[tuple[str, str, bytes]]:
    """The kind of encoding, the text and its bytes."""
    chance = random.Random(0)
    for header, products, code_pages in LANGUAGES:
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", *code_pages):
            kind = "Unicode" if "utf" in encoding else "Windows-1252" if encoding == "cp1252" else "others"
            for _ in range(FILES_EACH):
                names, months = (
                    chance.sample(products.split("|"), chance.randint(2, 6)),
                    chance.randint(3, 12),
                )
                lines = [
                    f"{n};2023-{m + 1:02d};{chance.randint(1, 999)}" for n in names for m in range(months)
                ]
                text = "\r\n".join([header, *lines, ""])
                yield kind, text, text.encode(encoding)


def with_previsa(data: bytes) -> str | None:
    try:
        return data.decode(find_encoding("sales.csv", data, None))
    except DataError:
        return None


def with_charset_normalizer(data: bytes) -> str | None:
    best = from_bytes(data).best()
    return None if best is None else str(best)


def main() -> None:
    readers: dict[str, Callable[[bytes], str | None]] = {
        "Previsa": with_previsa,
        "charset-normalizer": with_charset_normalizer,
    }
    outcomes: dict[tuple[str, str], Counter[str]] = {}
    for kind, text, data in files():
        for name, read in readers.items():
            found = read(data)
            outcome = "refused" if found is None else "right" if found == text else "wrong"
            outcomes.setdefault((kind, name), Counter())[outcome] += 1
    print("| encoding | reader | right | refused | wrong |\n| --- | --- | --- | --- | --- |")
    for (kind, name), counts in outcomes.items():
        print(f"| {kind} | {name} | {counts['right']} | {counts['refused']} | {counts['wrong']} |")


if __name__ == "__main__":
    main()
