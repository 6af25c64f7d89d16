"""The words by which series are recognised, as tables. A `+` joins the words of a phrase.

Case, accents and the marks between words do not matter.
"""

from collections import defaultdict

from zoo.io.readers.words import TENOR, TENOR_UNITS, folded

SUBJECTS = {
    "interbank": (
        "interbank ibor libor euribor nibor stibor cibor wibor pribor bubor robor tibor hibor "
        "sibor shibor klibor jibar jibor mibor telbor koribor taibor saibor eibor reibor mosprime "
        "bibor fibor pibor cdor bbsw bkbm bab babs ncd ncds bank+bill bank+bills "
        "bank+accepted+bill bank+accepted+bills bankers+acceptance bankers+acceptances "
        "bank+bill+swap "
        "interbancaire interbancario interbancaria interbanken interbankrente interbankranta"
    ),
    "submission": "submission submissions submitted contribution contributions",
    "ois": "ois overnight+index+swap overnight+index+swaps overnight+indexed+swap "
    "overnight+indexed+swaps",
    "overnight": (
        "sonia sofr eonia estr ester saron tona tonar corra aonia nowa swestr destr sora honia "
        "polonia czeonia nzionia zaronia effr fed+funds federal+funds fedfund"
    ),
    "swap": "swap swaps irs swp zinsswap zinsswaps renteswap スワップ 互换",
    "repo": "repo repos eurepo pension+livree",
    "cds": "cds credit+default+swap credit+default+swaps",
    "edf": "edf expected+default+frequency",
    "government": (
        "treasury treasuries tsy ust government govt gov govvies sovereign gilt gilts bund bunds "
        "bundesanleihe bundesanleihen bundeswertpapiere staatsanleihe staatsanleihen jgb jgbs "
        "oat oats btp btps bonos acgb ags cgs goc gsw ecb+aaa statsobligationer statsobligasjoner "
        "staatsleningen emprunts+d+etat titoli+di+stato deuda+publica tesoro tresor tbill tbills "
        "cmt 国債 国债 국고채"
    ),
    "corporate": "corporate corporates corp unternehmensanleihen",
    "paper": "cp commercial+paper",
}
"""What a series may be of."""

QUALIFIERS = {
    "zero": "zero zeros zc zcb spot svensson nss zerocoupon nullkupon zinsstruktur "
    "zinsstrukturkurve nollkupong nullkupong cupon+cero",
    "par": "par cmt constant+maturity yield+to+maturity ytm benchmark",
    "bill": "bill bills tbill tbills",
    "yield": "yield yields yld rendite renditen rendement rendimiento rendimento investment+basis",
    "spread": "spread spreads sprd minus less premium premia premiums aufschlag",
    "banks": "bank banks banque banco banca contributor contributors panel",
    "financial": "fin financial financials",
    "credit": "credit kredit",
    "basket": "itraxx cdx",
    "liquidity": "liquidity illiquidity liquiditat liquidite liquidez likviditet",
    "gauge": "proxy proxies stress risk indicator factor pc",
    "may be liquidity": "cip bid+ask refcorp kfw futures+basis on+the+run",
}

OTHER_THINGS = (
    "price prices share shares stock stocks equity equities return returns ret fx forex exchange "
    "exchange+rate wechselkurs kurs kurse aktie aktien cours cambio precio prezzo valutakurs etf "
    "fund funds nav cap dividend gold oil cpi gdp unemployment mortgage mortgages loan loans "
    "lending policy target excess reserves debt growth 株価 為替 汇率"
)
"""A column with one of these words holds no rate of ours, though its file may hold some too."""
DERIVED = (
    "forward forwards fwd fwds fra future futures fut option options swaption swaptions vol "
    "volatility implied forecast forecasts expected expectations survey change changes chg diff "
    "delta log ln lag lagged std real inflation linked linker tips breakeven basis xccy volume "
    "volumes turnover outstanding amount count percentile term+premium term+premia "
    "discount+factor discount+factors df libid bid high low open min max"
)
"""These speak of something made from a rate, also when they name its file or sheet."""

NEUTRAL = (
    "a an the of on in at for with and to by per de du des d del di la le l der die das fur mit "
    "von en et y e s p pa rate rates interest int ir zins zinsen zinssatz satz taux tasa tasso "
    "taxa tipo tipos rente renter ranta korko stawka sazba fixing fixings fix fixed offered offer "
    "ask mid close closing last last+price px value values wert obs level quote quotes quoted "
    "daily weekly monthly business average avg mean end eod period historical history data "
    "series observations through index curve curves market markets money cash nominal annum "
    "annual annualised annualized bond bonds note notes securities security coupon residual "
    "remaining short long senior snr sr unsecured secured gc general collateral deposit deposits "
    "reference official based secondary issuers all whose rating rated is model parameters params "
    "paid payer delayed negotiable certificates area ice bba emmi ebf ecb tullett icap "
    "selected marketable dollar dollars 金利 利率 情報 利回り 收益率"
)

CURRENCIES = {
    "USD": "usd us usa united+states sofr effr fed+funds federal+funds ust gsw",
    "EUR": (
        "eur euro euros ea eurozone euribor eonia estr ester eurepo bund bunds bundesbank "
        "bundesanleihe bundesanleihen bundeswertpapiere oat oats btp btps bonos ecb+aaa germany "
        "german france french italy italian spain spanish netherlands greece portugal ireland "
        "austria belgium finland"
    ),
    "GBP": "gbp uk sterling united+kingdom sonia gilt gilts",
    "JPY": "jpy yen japan japanese tibor tona tonar jgb jgbs",
    "CHF": "chf swiss switzerland saron",
    "AUD": "aud australia australian bbsw bank+bill+swap bab babs aonia acgb ags cgs",
    "NZD": "nzd nz new+zealand bkbm nzionia",
    "CAD": "cad canada canadian cdor corra goc",
    "NOK": "nok norway norwegian nibor nowa",
    "SEK": "sek sweden swedish stibor swestr",
    "DKK": "dkk denmark danish cibor destr",
    "PLN": "pln poland wibor polonia",
    "CZK": "czk pribor czeonia",
    "HUF": "huf hungary bubor",
    "RON": "ron robor",
    "ISK": "isk reibor",
    "RUB": "rub russia mosprime",
    "HKD": "hkd hong+kong hibor honia",
    "SGD": "sgd singapore sibor sora",
    "CNY": "cny rmb china shibor",
    "KRW": "krw korea koribor",
    "TWD": "twd taibor",
    "INR": "inr india mibor",
    "IDR": "idr jibor",
    "MYR": "myr klibor",
    "THB": "thb bibor",
    "ILS": "ils telbor",
    "SAR": "sar saibor",
    "TRY": "turkey",
    "BRL": "brl brazil",
    "MXN": "mxn mexico",
    "AED": "aed eibor",
    "ZAR": "zar south+africa jibar zaronia",
}
ACT_365 = frozenset(
    ("GBP", "AUD", "NZD", "CAD", "PLN", "RUB", "HKD", "SGD", "KRW", "TWD", "INR", "MYR", "THB")
) | {"ILS", "ZAR"}
"""Money markets with a year of 365 days."""
ACT_365_OIS = ACT_365 | {"JPY", "NOK"}
ANNUAL_COUPONS = frozenset(("EUR", "CHF", "NOK", "SEK", "DKK", "PLN", "CZK", "HUF"))

UNITS = {
    "percent": "percent per+cent pct percentage percentage+points prozent procent prosent pourcent",
    "bp": "bp bps basis+point basis+points basispunkte points+de+base",
    "decimal": "decimal decimals fraction",
}
CONVENTIONS = {
    "act360": "act+360 actual+360 euroyen",
    "act365": "act+365 actual+365",
    "continuous": "continuous continuously continuous+compounding continuously+compounded",
    "annual": "annual+compounding annually+compounded",
    "semiannual": "semi+annual semi+annually",
    "discount": "discount discount+basis",
}
USUAL_CONVENTIONS = {
    "act365": "tibor bank+bill bank+bills bank+accepted+bill bank+accepted+bills",
    "annual": "bund bunds bundesbank bundesanleihe bundesanleihen bundeswertpapiere",
}
"""Of benchmarks whose convention does not follow from a currency."""
RATINGS = {"aaa": "aaa triple+a", "aa": "aa", "bbb": "bbb", "bb": "bb"}

BANKS = {
    "bofa": "bofa bank+of+america boa bac",
    "citi": "citi citigroup citibank",
    "jpm": "jpm jp+morgan jp+morgan+chase",
    "goldman_sachs": "goldman goldman+sachs gs",
    "morgan_stanley": "morgan+stanley",
    "wells_fargo": "wells+fargo wfc",
    "barclays": "barclays barclays+bank barc",
    "rbs": "rbs royal+bank+of+scotland",
    "rbc": "rbc royal+bank+of+canada",
    "lloyds": "lloyds lloyds+tsb lloyds+bank",
    "deutsche": "deutsche deutsche+bank",
    "credit_suisse": "credit+suisse csfb",
    "credit_agricole": "credit+agricole",
    "bnp_paribas": "bnp bnp+paribas",
    "societe_generale": "societe+generale soc+gen",
    "btmu": "btmu mufg bank+of+tokyo+mitsubishi",
    "intesa": "intesa intesa+sanpaolo",
    "danske": "danske danske+bank",
    "abn_amro": "abn abn+amro",
    "standard_chartered": "standard+chartered",
} | {
    name: name
    for name in (
        *("hsbc", "hbos", "ubs", "commerzbank", "westlb", "rabobank", "ing", "natixis", "kbc"),
        *("unicredit", "santander", "bbva", "nordea", "seb", "swedbank", "handelsbanken", "dnb"),
        *("norinchukin", "mizuho", "smbc", "anz", "nab", "westpac", "natwest", "erste", "dexia"),
    )
}
"""So that two files agree on a bank's name. Other banks keep the names that they have."""

TENOR_WORDS = {"overnight": "1d", "spotweek": "1w"}
TENOR_LETTERS = {"on": "1d", "sw": "1w"}
"""These are tenors only at the end of a name."""
UNIT_OF_TENOR = {word: unit for unit, names in TENOR_UNITS.items() for word in names} | {
    "monats": "m",
    "manaders": "m",
    "maneders": "m",
    "maands": "m",
    "kk": "m",
    "jahres": "y",
    "jahrige": "y",
    "wochen": "w",
}
COUNTS = {"one": 1, "two": 2, "three": 3, "four": 4, "five": 5, "six": 6, "seven": 7, "nine": 9}
COUNTS |= {"ten": 10, "twelve": 12, "fifteen": 15, "twenty": 20, "thirty": 30}
ROUNDED_TENORS = {"30d": "1m", "60d": "2m", "90d": "3m", "91d": "3m", "13w": "3m", "180d": "6m"}
ROUNDED_TENORS |= {"182d": "6m", "26w": "6m", "360d": "12m", "364d": "12m", "52w": "12m"}


def _meanings() -> dict[str, list[tuple[str, str]]]:
    tables = {
        "subject": SUBJECTS,
        "qualifier": QUALIFIERS,
        "veto": {"other": OTHER_THINGS, "derived": DERIVED},
        "neutral": {"": " ".join([NEUTRAL, *TENOR])},
        "currency": CURRENCIES,
        "unit": UNITS,
        "convention": CONVENTIONS,
        "usual": USUAL_CONVENTIONS,
        "rating": RATINGS,
        "bank": BANKS,
    }
    found = defaultdict(list)
    for kind, table in tables.items():
        for meaning, phrases in table.items():
            for phrase in folded(phrases).split():
                found[phrase.replace("+", "")].append((kind, meaning))
    return dict(found)


MEANINGS = _meanings()
"""From a phrase without its spaces to each kind of thing that it says, and what it says."""
