"""What statuses and types of documents say that a row is, in the reader's five languages."""

import re
from collections.abc import Sequence
from enum import Enum, auto

from previsa.tasks.reading import vocabulary as v


class Kind(Enum):
    SALE = auto()
    ORDER = auto()  # a sale, unless its invoice is there too
    VOID = auto()  # cancelled, or not yet a sale
    RETURN = auto()
    REVERSAL = auto()  # a document that cancels another
    OTHER = auto()  # a purchase, a transfer or a plan


_NEGATION = v.word_set(
    "not no non un nao sem sin pas sans nicht kein keine ohne partial partially partly parcial parcialmente "
    "partiel partielle partiellement teilweise request requested solicitado solicitada pending"
)
_FAILED = v.word_set(
    "rejected declined failed deleted trash expired abandoned denied lost rejeitado rejeitada recusado "
    "recusada denegada inutilizada excluido excluida rechazado rechazada fallido eliminado refuse refusee "
    "rejete rejetee echoue echouee supprime supprimee abgelehnt abgebrochen fehlgeschlagen geloscht "
    "draft quote quotation proforma rascunho cotacao borrador cotizacion brouillon devis entwurf angebot"
)
_REVERSAL = v.word_set(
    "storno stornorechnung stornobeleg stornierung reversal cancellation estorno cancelamento anulacao "
    "anulacion cancelacion annulation"
)
_TAKEN_BACK = v.word_set(
    "returned refunded devolvido devolvida reembolsado reembolsada devuelto devuelta retourne retournee "
    "rembourse remboursee retourniert erstattet zuruckerstattet zuruckgegeben"
)
_RETURN = v.word_set(
    "return returns refund refunds rma creditnote creditmemo devolucao devolucoes reembolso devolucion "
    "devoluciones abono rectificativa retour retours avoir avoirs remboursement retoure retouren gutschrift "
    "gutschriften ruckgabe rucksendung rucknahme rechnungskorrektur erstattung"
)
_CREDIT_NOTE = re.compile(r"cred(?:it)?(?:note|memo|invoice)|not[ae](?:de)?credito?|custcred")
# "Credit" is also a way to pay, so these count only beside invoices.
_CREDIT = v.word_set("credit credito cn cm cr crn nc gs gu av dev ret")
_INVOICE = v.word_set("invoice invoices inv custinvc fatura factura facture fac fa ft nf rechnung re rg")
_SALE = _INVOICE | v.word_set("sale sales venda vendas venta ventas vente ventes verkauf")
_ORDER = v.word_set("order salesord pedido encomenda commande auftrag bestellung lieferschein albaran")
_OTHER = v.PLAN | v.word_set(
    "purchase transfer adjustment adjmt output scrap compra transferencia ajuste traspaso achat transfert "
    "ajustement einkauf umlagerung inventur"
)
_PAYMENT = v.word_set("payment pay terms tender pagamento pago cobro paiement reglement zahlung zahlungsart")
# SAP's billing types, beside its invoice F2.
_SAP = {"f2": Kind.SALE, "g2": Kind.RETURN, "re": Kind.RETURN, "s1": Kind.REVERSAL}
_NO = v.word_set("0 00 n no nao non nein false falso faux falsch f na null none nan nat 00000000")
_YES = v.word_set("1 10 x y c s j yes sim si oui ja true verdadeiro verdadero vrai wahr t")


def is_status(column: str) -> bool:
    return bool(v.words(column) & v.STATUS) or v.squeeze(column).endswith("status")


def is_type(column: str) -> bool:
    return v.mentions(column, v.TYPE) or v.squeeze(column).endswith(("typ", "type", "gsart", "legart"))


def flag_kind(column: str) -> Kind | None:
    """What a row is if it has a mark under a name such as `is_return` or `Cancelled at`."""
    found = v.words(column) | {v.squeeze(column)}
    if found & (v.UNITS | v.MONEY | _NEGATION) or len(v.words(column)) > 3:
        return None
    if found & (v.CANCELLED | _REVERSAL | _TAKEN_BACK):
        return Kind.VOID
    return Kind.RETURN if found & _RETURN or _CREDIT_NOTE.search(v.squeeze(column)) else None


def says_yes(text: str) -> bool | None:
    """None if it is neither yes nor no."""
    plain = v.squeeze(text) if text not in ("10", "-") else "?"
    return True if plain in _YES else False if plain in _NO or text in ("", "-") else None


def kinds_of(column: str, labels: Sequence[str]) -> dict[str, Kind]:
    """Of the labels that say something."""
    spoken = {label: v.words(label) | {v.squeeze(label)} for label in labels if label}
    everything = set().union(*spoken.values())
    if "f2" in everything and is_type(column):
        return {label: _SAP[label.lower()] for label in spoken if label.lower() in _SAP}
    status, named = is_status(column), is_status(column) or is_type(column)
    paying = bool(v.words(column) & _PAYMENT)
    # In Latin America an invoice that is "cancelada" has been paid, and a void one is "anulada".
    paid = (
        {"cancelado", "cancelada"}
        if v.words(column) & {"pago", "cobro"} or everything & {"anulado", "anulada"}
        else set()
    )
    credits = named and not paying and everything & _SALE and not everything & {"cash", "contado", "vista"}

    def kind(label: str, found: frozenset[str]) -> Kind | None:
        # Elsewhere it may be a remark, as "customer cancelled half" is.
        wordy = len(v.words(label)) > (5 if named else 1) and not _CREDIT_NOTE.fullmatch(v.squeeze(label))
        if found & _NEGATION or wordy:
            return None
        if found & v.CANCELLED - paid - _REVERSAL or (named and found & _FAILED):
            return Kind.VOID
        if found & _REVERSAL:
            return Kind.VOID if status else Kind.REVERSAL
        if found & _TAKEN_BACK:
            return Kind.VOID if status else Kind.RETURN
        if (
            found & _RETURN
            or _CREDIT_NOTE.search(v.squeeze(label))
            or (credits and v.squeeze(label) in _CREDIT)
        ):
            return Kind.RETURN
        if not is_type(column) or paying:
            return None
        if found & _OTHER and (everything - found) & _SALE:
            return Kind.OTHER
        return Kind.ORDER if found & _ORDER and not found & _INVOICE else Kind.SALE if found & _SALE else None

    return {label: found for label, words in spoken.items() if (found := kind(label, words))}


def is_invoice(label: str) -> bool:
    return bool(v.words(label) & _INVOICE)
