"""What columns, months and totals are called in English, Portuguese, Spanish, French and German."""

import re
import unicodedata
from functools import lru_cache


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def fold(text: str) -> str:
    """Without case or accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def squeeze(name: str) -> str:
    """A column name without case, accents, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", fold(name)) or name


_FILLER = word_set("of de do da del du des der the la le d en em in")


@lru_cache(maxsize=50_000)
def words(name: str) -> frozenset[str]:
    """The words of a column name, be it `InvoiceDate`, `invoice_date` or `Invoice date`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-zD])", " ", name[:200])
    return frozenset(re.findall(r"[^\W_]+", fold(spaced))) - _FILLER


CODE = word_set("id code codigo cod cd no nr nro nbr num number numero nummer n key ref")
NAME = word_set(
    "name nome nombre nom description descricao descripcion desc descr bezeichnung libelle designation"
)
PRODUCT_CODE = word_set(
    "uniqueid sku skus ean gtin upc asin plu barcode stockcode itemcode itemid itemno productid productcode "
    "partno partnumber matnr artikelnummer artikelnr artnr materialnummer produktnummer codprod codproduto "
    "reference referencia lineitemsku variantsku productvariantsku sellersku merchantsku customlabel "
    "customlabelsku inventoryitemcode productservice orderlinesproduct invoicelinesproduct ordereditem "
    "d2cod cprod arref"
)
PRODUCT = word_set(
    "product products item items article articles material part series serie produto produtos prod artigo "
    "mercadoria producto productos articulo produit produits produkt produkte artikel ware productname "
    "itemname produktname artikelbezeichnung lineitemname producttitle"
)
SITE = word_set(
    "warehouse depot deposito armazem almacen bodega entrepot lager plant werk site location local standort "
    "branch filial sucursal agence filiale niederlassung store shop outlet loja tienda magasin boutique "
    "geschaft storeid werks"
)
PLACE = SITE | word_set(
    "country pais pays land region regiao state estado uf market mercado marche markt city cidade ciudad "
    "ville stadt company empresa channel canal kanal vertriebskanal"
)
GROUP = word_set(
    "category categoria categorie kategorie group grupo groupe gruppe warengruppe family familia famille "
    "brand marca marque marke type tipo typ class classe line linha linea segment department dept size "
    "tamanho talla taille grosse colour color cor couleur farbe variant variante"
)
CUSTOMER = word_set(
    "customer client cliente kunde kundennummer customerid account seller vendedor salesperson"
)
DOCUMENT = word_set(
    "invoice invoiceno invoiceid order orderid ordernumber receipt ticket transaction document doc nota nf "
    "nfe fatura pedido cupom documento factura albaran facture commande rechnung rechnungsnummer "
    "rechnungsnr beleg belegnummer belegnr auftrag auftragsnummer bestellnummer bon billing vbeln "
    "amazonorderid incrementid orderreference invoicenumber docnum tranid d2doc nnf dopiece"
)
PARTY = word_set("retailer chain supplier vendor fornecedor proveedor fournisseur lieferant buyer partner")
STATUS = word_set("status state situacao situacion estado estatus statut etat zustand stage")
TYPE = word_set(
    "type tipo typ art kind nature natureza operacao operacion operation movimento movimiento mouvement "
    "movement vorgang transaction transacao transaccion document documento beleg fkart fakturaart"
)
SCENARIO = word_set("scenario cenario escenario szenario wertart datenart")
MEASURE_COLUMN = SCENARIO | word_set(
    "measure measures metric metrics kpi indicator variable values data datatype keyfigure version medida "
    "metrica indicador variavel valores versao mesure indicateur valeurs kennzahl kennzahlen werte"
)
DOCUMENT_KIND = word_set("sales sale fiscal line linha item customer purchase venda venta vente")
REMARK = word_set(
    "note notes comment comments remark remarks obs observacao observaciones commentaire bemerkung reason "
    "version load batch file source export exported row index unnamed status"
)

UNITS = word_set(
    "y quantity quantities qty units quantidade quantidades qtd qtde qde quant unidades cantidad cantidades "
    "cant uds quantite quantites qte unites menge absatz absatzmenge verkaufsmenge fakturamenge stuck "
    "stueck stuckzahl stueckzahl anzahl einheiten pcs pieces pecas piezas unitssold qtysold quantitysold "
    "salesqty itemssold netitemssold fkimg kwmeng qcom"
)
SALES = word_set(
    "sales sold demand volume shipments consumption usage actual actuals vendas venda vendido demanda "
    "consumo ventas venta volumen ventes vente demande verkauf verkaufe verkaeufe nachfrage bedarf"
)
AMOUNT = word_set("amount value valor valeur wert")
MONEY = AMOUNT | word_set(
    "revenue revenues turnover vlr receita receitas faturamento importe monto ingresos facturacion montant "
    "ca chiffre affaires recettes umsatz betrag erlos erlose nettoumsatz nettowert nettobetrag netwr usd "
    "eur brl gbp dollars"
)
NET = word_set("net liquida liquidas neta netas nette nettes netto")
ACTUAL = word_set(
    "actual actuals act real reais reales realizado realizada realizados reel reels realise ist"
)
PLAN = word_set(
    "budget budgets budgeted forecast forecasts fcst fc plan planned target goal quota projection projected "
    "estimate outlook orcamento orcado previsao previsto prevista meta planejado plano presupuesto "
    "presupuestado prevision previsions pronostico objetivo objectif prevu previsionnel prognose soll "
    "planung planmenge ziel"
)
COMPARISON = word_set(
    "variance var diff difference delta ly py prior previous last anterior vorjahr abweichung ecart"
)
RUNNING = word_set(
    "ytd fytd cumulative cumulated accumulated cum cumul cumule cumulee cumulees cumules acumulado "
    "acumulada acumulados acumuladas acum kumuliert kumulierte kumulierter kumulativ kum aufgelaufen "
    "runningtotal"
)
OF_A_MEASURE = word_set("gross bruto bruta brut brutto year ano on in of to date excl incl ht ttc amt r")
CANCELLED = word_set(
    "cancelled canceled cancel void voided annulled cancelado cancelada cancelados canceladas anulado "
    "anulada anulados anuladas estornado estornada annule annulee annules annulees storniert storno "
    "annulliert fksto"
)
PRICE = word_set("price unitprice preco precio prix preis einzelpreis verkaufspreis")
QUALIFIER = word_set(
    "sum soma suma somme summe von total net liquida neta nette netto vendida vendidas vendidos vendue "
    "vendues vendus verkaufte verkauft invoiced billed faturada facturada facturee monthly weekly daily "
    "unit un kg"
)
RETURNS = word_set(
    "return returns returned refund credit devolucao devolucoes devolvida devolucion devoluciones devuelta "
    "retour retours avoir retoure retouren gutschrift"
)
_NO_SALES = word_set(
    "cost custo costo cout kosten margin margem margen marge profit lucro discount desconto descuento "
    "remise rabatt tax vat iva tva mwst stock inventory estoque hand bestand forecast budget target plan "
    "previsao prevision prognose meta orcamento presupuesto weight peso poids gewicht average avg mean "
    "media moyenne durchschnitt ytd per pack promo promotion ly prior previous"
)
OTHER_FIGURE = RETURNS | PRICE | _NO_SALES
DRIVER = PRICE | word_set(
    "discount desconto descuento remise rabatt markdown promo promos promotion promotions onpromotion "
    "promocao promocion aktion werbung campaign campanha campana campagne kampagne deal feat feature "
    "display coupon offer oferta holiday holidays isholiday feriado festivo ferie feiertag event evento "
    "temperature temperatura temperatur"
)
AVAILABLE = word_set(
    "available availability instock isopen open onshelf listed disponivel disponibilidade disponible "
    "disponibilidad disponibilite enstock emestoque aberto aberta abierto abierta ouvert verfugbar "
    "verfugbarkeit lieferbar auflager geoffnet"
)

DAY = word_set("day dia jour tag weekday dayofweek wochentag")
WEEK = word_set(
    "week wk semana semaine woche kw kalenderwoche yearweek yyyyww calweek fiscalweek geschaftswoche"
)
MONTH = word_set("month mon mth mo mes mois monat kalendermonat calmonth fiscalmonth geschaftsmonat")
QUARTER = word_set("quarter qtr trimestre quartal yearquarter yyyyq fiscalquarter")
_FISCAL_YEAR = word_set(
    "fy fiscalyear exercicio ejercicio exercice geschaftsjahr geschaeftsjahr gj gjahr wirtschaftsjahr "
    "fiskaljahr finanzjahr"
)
YEAR = _FISCAL_YEAR | word_set("year yr ano anio annee an jahr kalenderjahr")
PERIOD = word_set(
    "period periodo periode zeitraum competencia yearmonth yyyymm anomes mesano fiscalperiod "
    "buchungsperiode geschaftsperiode poper fiscper"
)
DATE = word_set("ds date data fecha datum dt datetime timestamp")
SALE_DATE = word_set(
    "invoice invoicedate sale sales billing posting transaction emissao venda faturamento factura venta "
    "facture vente rechnungsdatum belegdatum buchungsdatum verkaufsdatum fakturadatum fkdat budat d2emissao "
    "dhemi demi"
)
ORDER_DATE = word_set("order orderdate pedido commande bestelldatum auftragsdatum purchasedate audat")
OTHER_DATE = word_set(
    "due launch export exported extracted updated modified loaded expiry birth vencimento validade "
    "lancamento vencimiento echeance falligkeit cancelled canceled"
)
# What ERPs and shops call a date, without the word.
CODED_DATE = word_set("fkdat budat audat d2emissao dhemi demi")
CREATION_DATE = word_set("createdat createdon created erdat criadoem creadoel creele erstelltam")
BEGINNING = word_set(
    "start starting begin beginning from inicio debut beginn anfang periodenbeginn von desde"
)
ENDING = word_set("end ending ended fim fin ende periodenende")
TIME = word_set("time hora heure uhrzeit zeit")
OF_THE_CALENDAR = word_set("calendar calendario civil civile calendaire kalenderjahr iso")
_FISCAL = word_set(
    "fiscal fisc fiscale financial financeiro financiero accounting contabil contable comptable retail"
)
CALENDAR_KIND = OF_THE_CALENDAR - YEAR | _FISCAL | word_set("sales sale posting")
CALENDAR = DAY | WEEK | MONTH | QUARTER | YEAR | PERIOD | DATE
FIGURE = UNITS | SALES | MONEY | OTHER_FIGURE

_KNOWN = CODE | NAME | PRODUCT_CODE | PRODUCT | PLACE | GROUP | CUSTOMER | DOCUMENT | CALENDAR | FIGURE
_BESIDE = QUALIFIER | SALE_DATE | BEGINNING | ENDING


def is_column_name(text: str) -> bool:
    found = words(text)
    return squeeze(text) in _KNOWN or (bool(found & _KNOWN) and found <= _KNOWN | _BESIDE)


def is_called(name: str, vocabulary: frozenset[str]) -> bool:
    """Whether a column's name is one of these words, with at most "code" or "name" beside it."""
    found = words(name) - CODE - NAME
    return squeeze(name) in vocabulary or (bool(found) and found <= vocabulary)


def mentions(name: str, vocabulary: frozenset[str]) -> bool:
    return bool(words(name) & vocabulary) or squeeze(name) in vocabulary


def is_fiscal(name: str) -> bool:
    compound = squeeze(name).startswith(("fiscal", "fiscper", "geschafts", "buchungsperiode", "poper"))
    return (mentions(name, _FISCAL | _FISCAL_YEAR) or compound) and not words(name) & DATE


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
