"""What columns, months and totals are called in English, Portuguese, Spanish, French and German."""

import re
import unicodedata
from functools import lru_cache


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def fold(text: str) -> str:
    """Without case or accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def squeeze(name: str) -> str:
    """A column name without case, accents, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", fold(name)) or name


_FILLER = _set("of de do da del du des der the la le d en em in")


@lru_cache(maxsize=50_000)
def words(name: str) -> frozenset[str]:
    """The words of a column name, be it `InvoiceDate`, `invoice_date` or `Invoice date`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-zD])", " ", name[:200])
    return frozenset(re.findall(r"[^\W_]+", fold(spaced))) - _FILLER


CODE = _set("id code codigo cod cd no nr nro nbr num number numero nummer n key ref")
NAME = _set(
    "name nome nombre nom description descricao descripcion desc descr bezeichnung libelle designation"
)
PRODUCT_CODE = _set(
    "uniqueid sku skus ean gtin upc asin plu barcode stockcode itemcode itemid itemno productid productcode "
    "partno partnumber matnr artikelnummer artikelnr artnr materialnummer produktnummer codprod codproduto "
    "reference referencia"
)
PRODUCT = _set(
    "product products item items article articles material part series serie produto produtos prod artigo "
    "mercadoria producto productos articulo produit produits produkt produkte artikel ware productname "
    "itemname produktname artikelbezeichnung"
)
SITE = _set(
    "warehouse depot deposito armazem almacen bodega entrepot lager plant werk site location local standort "
    "branch filial sucursal agence filiale niederlassung store shop outlet loja tienda magasin boutique "
    "geschaft storeid"
)
PLACE = SITE | _set(
    "country pais pays land region regiao state estado uf market mercado marche markt city cidade ciudad "
    "ville stadt company empresa channel canal kanal vertriebskanal"
)
GROUP = _set(
    "category categoria categorie kategorie group grupo groupe gruppe warengruppe family familia famille "
    "brand marca marque marke type tipo typ class classe line linha linea segment department dept "
    "size tamanho talla taille grosse colour color cor couleur farbe variant variante"
)
CUSTOMER = _set("customer client cliente kunde kundennummer customerid account seller vendedor salesperson")
DOCUMENT = _set(
    "invoice invoiceno invoiceid order orderid ordernumber receipt ticket transaction document doc nota nf "
    "nfe fatura pedido cupom documento factura albaran facture commande rechnung rechnungsnummer "
    "rechnungsnr beleg belegnummer belegnr auftrag auftragsnummer bestellnummer bon billing vbeln"
)
DOCUMENT_KIND = _set("sales sale fiscal line linha item customer purchase venda venta vente")
REMARK = _set(
    "note notes comment comments remark remarks obs observacao observaciones commentaire bemerkung reason "
    "version load batch file source export exported row index unnamed status"
)

UNITS = _set(
    "y quantity quantities qty units quantidade quantidades qtd qtde qde quant unidades cantidad cantidades "
    "cant uds quantite quantites qte unites menge absatz absatzmenge verkaufsmenge fakturamenge stuck "
    "stueck stuckzahl stueckzahl anzahl einheiten pcs pieces pecas piezas unitssold qtysold quantitysold "
    "salesqty"
)
SALES = _set(
    "sales sold demand volume shipments consumption usage actual actuals vendas venda vendido demanda "
    "consumo ventas venta volumen ventes vente demande verkauf verkaufe verkaeufe nachfrage bedarf"
)
MONEY = _set(
    "revenue amount value turnover valor vlr receita faturamento importe monto ingresos facturacion montant "
    "valeur ca chiffre umsatz betrag wert erlos usd eur brl gbp dollars"
)
QUALIFIER = _set(
    "sum soma suma somme summe von total net liquida neta nette netto vendida vendidas vendidos vendue "
    "vendues vendus verkaufte verkauft invoiced billed faturada facturada facturee monthly weekly daily "
    "unit un kg"
)
RETURNS = _set(
    "return returns returned refund credit devolucao devolucoes devolvida devolucion devoluciones devuelta "
    "retour retours avoir retoure retouren gutschrift"
)
OTHER_FIGURE = RETURNS | _set(
    "price unitprice preco precio prix preis einzelpreis cost custo costo cout kosten margin margem margen "
    "marge profit lucro discount desconto descuento remise rabatt tax vat iva tva mwst stock inventory "
    "estoque hand bestand forecast budget target plan previsao prevision prognose meta orcamento "
    "presupuesto weight peso poids gewicht average avg mean media moyenne durchschnitt ytd per pack promo "
    "promotion ly prior previous"
)
DRIVER = _set(
    "price unitprice preco precio prix preis einzelpreis verkaufspreis discount desconto descuento remise "
    "rabatt markdown promo promos promotion promotions onpromotion promocao promocion aktion werbung "
    "campaign campanha campana campagne kampagne deal feat feature display coupon offer oferta holiday "
    "holidays isholiday feriado festivo ferie feiertag event evento temperature temperatura temperatur"
)
AVAILABLE = _set(
    "available availability instock isopen open onshelf listed disponivel disponibilidade disponible "
    "disponibilidad disponibilite enstock emestoque aberto aberta abierto abierta ouvert verfugbar "
    "verfugbarkeit lieferbar auflager geoffnet"
)

DAY = _set("day dia jour tag weekday dayofweek wochentag")
WEEK = _set("week wk semana semaine woche kw kalenderwoche")
MONTH = _set("month mon mth mo mes mois monat")
QUARTER = _set("quarter qtr trimestre quartal")
YEAR = _set("year yr ano anio annee an jahr")
PERIOD = _set("period periodo periode zeitraum competencia yearmonth yyyymm anomes mesano")
DATE = _set("ds date data fecha datum dt datetime timestamp")
SALE_DATE = _set(
    "invoice invoicedate sale sales billing posting transaction emissao venda faturamento factura venta "
    "facture vente rechnungsdatum belegdatum buchungsdatum verkaufsdatum fakturadatum"
)
ORDER_DATE = _set("order orderdate pedido commande bestelldatum auftragsdatum")
OTHER_DATE = _set(
    "due launch export exported extracted updated modified loaded expiry birth vencimento validade "
    "lancamento vencimiento echeance falligkeit"
)
ENDING = _set("end ending ended fim fin ende")
TIME = _set("time hora heure uhrzeit zeit")
CALENDAR_KIND = _set("calendar iso fiscal sales sale")
CALENDAR = DAY | WEEK | MONTH | QUARTER | YEAR | PERIOD | DATE
FIGURE = UNITS | SALES | MONEY | OTHER_FIGURE

_KNOWN = CODE | NAME | PRODUCT_CODE | PRODUCT | PLACE | GROUP | CUSTOMER | DOCUMENT | CALENDAR | FIGURE


def is_column_name(text: str) -> bool:
    found = words(text)
    return squeeze(text) in _KNOWN or (bool(found & _KNOWN) and found <= _KNOWN | QUALIFIER | SALE_DATE)


def is_called(name: str, vocabulary: frozenset[str]) -> bool:
    """Whether a column's name is one of these words, with at most "code" or "name" beside it."""
    found = words(name) - CODE - NAME
    return squeeze(name) in vocabulary or (bool(found) and found <= vocabulary)


def is_calendar_name(name: str) -> bool:
    return is_called(name, CALENDAR | CALENDAR_KIND | TIME) and not words(name) <= CALENDAR_KIND


def product_rank(name: str) -> int | None:
    """How well a column's name says that it identifies a product: 0 is best, None not at all."""
    found = words(name)
    named = bool(found & NAME) or squeeze(name).endswith(("name", "bezeichnung"))
    if squeeze(name) == "uniqueid":
        return 0
    if is_called(name, PRODUCT_CODE | PRODUCT):
        if named:
            return 5
        return 1 if "sku" in found else 2 if found & CODE or is_called(name, PRODUCT_CODE) else 3
    if found and found <= CODE | NAME:
        return 6 if named else 4
    return None


MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan january janeiro ene enero janv janvier januar janner",
            "feb february fev fevereiro febrero fevr fevrier februar febr",
            "mar march marco marzo mars marz maerz mrz",
            "apr april abr abril avr avril",
            "may mai maio mayo",
            "jun june junho junio juin juni",
            "jul july julho julio juil juill juillet juli",
            "aug august ago agosto aou aout",
            "sep sept september set setembro septiembre setiembre septembre",
            "oct october out outubro octubre octobre okt oktober",
            "nov november novembro noviembre novembre",
            "dec december dez dezembro dic diciembre decembre dezember",
        ),
        start=1,
    )
    for name in names.split()
}

# Found anywhere in a label, these make it a possible total. Products are called "Total Care" too.
TOTAL_WORD = (
    r"(?:sub-? ?)?tota(?:l|ls|is|les|ux)|sum|soma|suma|somme|(?:gesamt|zwischen|end)?(?:summe|ergebnis)"
    r"|gesamt|insgesamt|all|todos|todas|tous|alle|overall|result|resultado|average|moyenne|promedio|durchschnitt"
)
FOOTER = (
    r"[(*# ]*(?:\d+ (?:rows?|records?|linhas|registros|filas|lignes|zeilen)|(?:report |relatorio )?"
    r"(?:generated|exported|printed|created|gerado|emitido|generado|genere|erstellt|source|fonte|fuente"
    r"|quelle|notes?|end of|fim do|applied filters|filters?|filtros?|records|rows|confidential)\b)"
)
# No product is called this.
SURE_TOTAL = (
    r"grand total|(?:sub|sous)[- ]?total|total (?:geral|general)|gran total|suma total|overall result"
    r"|(?:gesamt|zwischen|end)(?:summe|ergebnis)"
)
