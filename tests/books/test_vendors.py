"""Each vendor's layout, with invented names. A call and a put are priced at a volatility of 30%."""

import pytest

from stopbox.books.chain import read_chain
from stopbox.books.headings import VENDORS
from stopbox.books.options import BookOptions
from stopbox.books.reader import read_book
from stopbox.books.symbols import SPELLINGS, contract
from tests.books.quoting import RATE, VOLATILITY, american, european, figures, refused


def quotes(price, spot, call, put, unit=1):
    """The fields of the templates below: c and p, each with its bid and ask."""
    found = {"c": price("call", spot, call) / unit, "p": price("put", spot, put) / unit}
    for side, value in dict(found).items():
        found |= {f"{side}b": value * 0.99, f"{side}a": value * 1.01}
    return {name: f"{value:.5f}" for name, value in found.items()}


SHARE = quotes(american, 88.4, 90, 90)
INDEX = quotes(european, 6000, 6500, 6500)
COIN = quotes(european, 72400, 80000, 80000, unit=72400)
DAY = "--valuation-date", "2027-01-04"

# fmt: off
BROKERS = {
    "Fidelity": """\
Account Number,Account Name,Symbol,Description,Quantity,Last Price,Last Price Change,\
Current Value,Percent Of Account,Cost Basis Total,Type
Z1,Individual,SPAXX**,HELD IN MONEY MARKET,,,,$55.87,1.00%,,Cash,
Z1,Individual,ZQM,EXAMPLE MILLS INC,200,$88.40,+$0.10,"$17,680.00",90.00%,$100.00,Margin,
Z1,Individual, -ZQM270618C90,ZQM JUN 18 2027 $90 CALL,-2,${c},-$0.05,-$1.00,-1.00%,$1.00,Margin,
Z1,Individual, -ZQM270618P90,ZQM JUN 18 2027 $90 PUT,3,${p},$0.00,$1.00,1.00%,$1.00,Margin,
Z1,Individual,Pending Activity,,,,,$20.00,,,

"The data in this spreadsheet is provided to you solely for your own use."

"Date downloaded Jan-04-2027 4:10 p.m ET"
""",
    "Schwab": """\
"Positions for account Individual ...123 as of 04:10 PM ET, 2027/01/04"

"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)",\
"Ex-Div (Ex-Dividend Date)","Security Type",
"ZQM","EXAMPLE MILLS INC","200","$88.40","$17,680.00","11/13/2026","Equity",
"ZQM 06/18/2027 90.00 C","CALL EXAMPLE MILLS $90 EXP 06/18/27","-2","${c}","-$1","N/A","Option",
"ZQM 06/18/2027 90.00 P","PUT EXAMPLE MILLS $90 EXP 06/18/27","3","${p}","$1","N/A","Option",
"Cash & Cash Investments","--","--","--","$1,200.00","--","Cash and Money Market",
"Account Total","--","--","--","$6,240.00","--","--",
""",
    "Schwab, older": """\
"Positions for account Individual XXXX-1234 as of 04:10 PM ET, 01/04/2027"
"Symbol","Description","Quantity","Price","Market Value","Security Type",
"ZQM","EXAMPLE MILLS INC","200","$88.40","$17,680.00","Equity",
"ZQM 06/18/2027 90.00 C","CALL EXAMPLE MILLS $90 EXP 06/18/27","-2","${c}","-$1","Option",
"ZQM 06/18/2027 90.00 P","PUT EXAMPLE MILLS $90 EXP 06/18/27","3","${p}","$1","Option",
""",
    "tastytrade": """\
Account,Symbol,Type,Quantity,Exp Date,DTE,Strike Price,Call/Put,Underlying Last Price,Mark
A1,ZQM,STOCK,200,,,,,88.4,88.4
A1,ZQM   270618C00090000,OPTION,-2,"Jun 18, 2027",165d,90,Call,88.4,-{c}
A1,ZQM   270618P00090000,OPTION,3,"Jun 18, 2027",165d,90,Put,88.4,{p}
""",
    "Interactive Brokers": """\
Statement,Header,Field Name,Field Value
Statement,Data,Period,"December 1, 2026 - January 4, 2027"
Statement,Data,WhenGenerated,"2027-01-09, 10:00:00 EST"
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,T. Price
Trades,Data,Order,Equity and Index Options,USD,ZQM 18JUN27 150 P,"2026-12-04, 10:15:00",-1,60
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Close Price
Open Positions,Data,Summary,Stocks,USD,ZQM,200,1,88.4
Open Positions,Data,Lot,Stocks,USD,ZQM,200,1,88.4
Open Positions,Total,,Stocks,USD,,,,
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Close Price
Open Positions,Data,Summary,Equity and Index Options,USD,ZQM 18JUN27 90 C,-2,100,{c}
Open Positions,Data,Summary,Equity and Index Options,USD,ZQM 18JUN27 90 P,3,100,{p}
Financial Instrument Information,Header,Asset Category,Symbol,Multiplier,Expiry,Type,Strike
Financial Instrument Information,Data,Equity and Index Options,ZQM   270618P00150000,100,\
2027-06-18,P,150
""",
    "Interactive Brokers, a Flex query": """\
CurrencyPrimary,AssetClass,Symbol,UnderlyingSymbol,Multiplier,Strike,Expiry,Put/Call,ReportDate,\
Quantity,MarkPrice,Side,LevelOfDetail
USD,STK,ZQM,,1,,,,20270104,200,88.4,Long,SUMMARY
USD,OPT,ZQM   270618C00090000,ZQM,100,90,20270618,C,20270104,-2,{c},Short,SUMMARY
USD,OPT,ZQM   270618C00090000,ZQM,100,90,20270618,C,20270104,-2,{c},Short,LOT
USD,OPT,ZQM   270618P00090000,ZQM,100,90,20270618,P,20270104,3,{p},Long,SUMMARY
""",
}
CHAINS = {
    "OptionsDX": (SHARE, (), """\
[QUOTE_UNIXTIME], [QUOTE_READTIME], [QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], \
[EXPIRE_UNIX], [DTE], [C_IV], [C_LAST], [C_SIZE], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK], \
[P_SIZE], [P_LAST], [STRIKE_DISTANCE]
1799096400, 2027-01-04 16:00, 2027-01-04, 88.4, 2027-06-18, 1813348800, 165, 0.9, 1, 1 x 2, \
{cb}, {ca}, 90.0, {pb}, {pa}, 1 x 2, 1, 1.6
"""),
    "OptionsDX, coins": (COIN, (), """\
[QUOTE_UNIXTIME], [QUOTE_DATE], [INSTRUMENT_NAME], [UNDERLYING_PRICE], [EXPIRY_DATE], \
[EXPIRY_UNIX], [OPTION_RIGHT], [STRIKE], [BID_PRICE], [ASK_PRICE], [MARK_PRICE]
1799049600, 2027-01-04, BTC-18JUN27-80000-C, 72400, 2027-06-18, 1813305600, call, 80000, \
{cb}, {ca}, 0.5
1799049600, 2027-01-04, BTC-18JUN27-80000-P, 72400, 2027-06-18, 1813305600, put, 80000, \
{pb}, {pa}, 0.5
"""),
    "ORATS": (SHARE, (), """\
ticker,cOpra,pOpra,stkPx,expirDate,yte,strike,cBidPx,cValue,cAskPx,pBidPx,pValue,pAskPx,iRate,\
divRate,spot_px,trade_date
ZQM,ZQM270618C00090000,ZQM270618P00090000,88.4,6/18/2027,0.45,90,{cb},1,{ca},{pb},1,{pa},0.04,0,,\
1/4/2027
"""),
    "ORATS, an index": (INDEX, (), """\
ticker,stkPx,expirDate,yte,strike,cBidPx,cAskPx,pBidPx,pAskPx,spot_px,trade_date
SPX,6109.5,6/18/2027,0.45,6500,{cb},{ca},{pb},{pa},6000,1/4/2027
"""),
    "OptionMetrics": (SHARE, ("--spot", 88.4), """\
secid,date,symbol,exdate,last_date,cp_flag,strike_price,best_bid,best_offer,ss_flag,ticker
900001,04JAN2027,ZQM 270618C90000,18JUN2027,30DEC2026,C,90000,{cb},{ca},0,ZQM
900001,04JAN2027,ZQM 270618P90000,18JUN2027,30DEC2026,P,90000,{pb},{pa},0,ZQM
"""),
    "Cboe DataShop": (INDEX, (), """\
underlying_symbol,quote_date,root,expiration,strike,option_type,close,bid_1545,ask_1545,\
underlying_bid_1545,underlying_ask_1545,active_underlying_price_1545,bid_eod,ask_eod
^SPX,2027-01-04,SPXW,2027-06-18,6500.000,c,1,{cb},{ca},5999,6001,0,1,2
^SPX,2027-01-04,SPXW,2027-06-18,6500.000,p,1,{pb},{pa},0,0,6000,1,2
"""),
    "Cboe DataShop, the day's end": (SHARE, (), """\
underlying_symbol,quote_date,root,expiration,strike,option_type,bid_eod,ask_eod,\
underlying_bid_eod,underlying_ask_eod
ZQM,2027-01-04,ZQM,2027-06-18,90,C,{cb},{ca},88.3,88.5
ZQM,2027-01-04,ZQM,2027-06-18,90,P,{pb},{pa},88.3,88.5
"""),
    "Cboe DataShop, intervals": (SHARE, (), """\
underlying_symbol,quote_datetime,root,expiration,strike,option_type,bid,ask,underlying_bid,\
underlying_ask
ZQM,2027-01-04 10:30:00,ZQM,2027-06-18,90,C,{cb},{ca},88.3,88.5
ZQM,2027-01-04 10:30:00,ZQM,2027-06-18,90,P,{pb},{pa},88.3,88.5
"""),
    "Cboe": (SHARE, (), """
Example Mills Inc,Last: 88.4,Change:  0.35
Date: 4 January 2027, 4:20 PM EST,Bid: 88.3,Ask: 88.5
Expiration Date,Calls,Last Sale,Net,Bid,Ask,Strike,Puts,Last Sale,Net,Bid,Ask
Fri Jun 18 2027,ZQM270618C00090000,0,0,{cb},{ca},90.00,ZQM270618P00090000,0,0,{pb},{pa}
"""),
    "Historical Option Data": (SHARE, (), """\
UnderlyingSymbol,UnderlyingPrice,OptionSymbol,Type,Expiration,DataDate,Strike,Last,Bid,Ask
ZQM,88.4,ZQM270618C00090000,call,06/18/2027,01/04/2027,90,1,{cb},{ca}
ZQM,88.4,ZQM270618P00090000,put,06/18/2027,01/04/2027,90,1,{pb},{pa}
"""),
    "NSE": (INDEX, ("--spot", 6000, "--maturity", "2027-06-18", *DAY), """\
CALLS,,PUTS
,OI,CHNG IN OI,VOLUME,IV,LTP,CHNG,BID QTY,BID,ASK,ASK QTY,STRIKE,BID QTY,BID,ASK,ASK QTY,CHNG,LTP,
,"1,20,400",-,-,-,-,-,75,{cb},{ca},75,"6,500.00",150,{pb},{pa},75,-,-,
"""),
    "NSE, the day's end": (INDEX, (), """\
TradDt,BizDt,FinInstrmTp,TckrSymb,XpryDt,StrkPric,OptnTp,ClsPric,LastPric,UndrlygPric,NewBrdLotQty
2027-01-04,2027-01-04,IDO,ZQX,2027-06-18,6500,CE,{c},1,6000,75
2027-01-04,2027-01-04,IDO,ZQX,2027-06-18,6500,PE,{p},1,6000,75
"""),
    "NSE, a history": (INDEX, (), """\
Symbol,Date,Expiry,Option type,Strike Price,Close,LTP,Settle Price,No. of contracts,Underlying Value
ZQX,04-Jan-2027,18-Jun-2027,CE,6500,{c},1,1,10,6000
ZQX,04-Jan-2027,18-Jun-2027,PE,6500,{p},1,1,10,6000
"""),
    "NSE, the older day's end": (INDEX, ("--spot", 6000), """\
INSTRUMENT,SYMBOL,EXPIRY_DT,STRIKE_PR,OPTION_TYP,OPEN,CLOSE,SETTLE_PR,CONTRACTS,TIMESTAMP,
OPTIDX,ZQX,18-Jun-2027,6500,CE,1,{c},1,10,04-JAN-2027,
OPTIDX,ZQX,18-Jun-2027,6500,PE,1,{p},1,10,04-JAN-2027,
"""),
    "Barchart": (SHARE, ("--spot", 88.4, "--maturity", "2027-06-18"), """\
Strike,Moneyness,Bid,Mid,Ask,Latest,Change,%Change,Volume,"Open Int",IV,Type,Time
90.00,-1.81%,{cb},1,{ca},1,0,unch,4,60,90.00%,Call,"15:59 ET"
90.00,+1.81%,{pb},1,{pa},1,0,unch,4,60,90.00%,Put,12/30/26
"Downloaded from Barchart.com as of 01-04-2027 03:20pm CST"
"""),
    "Barchart, a screener": (SHARE, (), """\
Symbol,Price~,Type,Strike,"Exp Date",DTE,Bid,Mid,Ask,Last,Volume,"Open Int",IV,Time
ZQM,88.4,Call,90,2027-06-18,165,{cb},1,{ca},1,4,60,90%,2027-01-04
ZQM,88.4,Put,90,2027-06-18,165,{pb},1,{pa},1,4,60,90%,2027-01-04
"""),
    "Deribit": (COIN, ("--spot", 72400, *DAY), """\
Instrument,Volume,Open,Last,Size,IV Bid,Bid,Mark,Ask,IV Ask,Size
BTC-18JUN27-80000-C,1,2,-,3,29,{cb},0.5,{ca},31,4
BTC-18JUN27-80000-P,1,2,-,3,29,{pb},0.5,{pa},31,4
"""),
}
# fmt: on
FILES = {
    **{
        name: (text.format(**SHARE), DAY * (name == "tastytrade")) for name, text in BROKERS.items()
    },
    **{name: (text.format(**prices), options) for name, (prices, options, text) in CHAINS.items()},
}


@pytest.mark.parametrize("name", FILES)
def test_an_export_gives_back_the_volatility_of_its_prices(name):
    text, options = FILES[name]
    found = figures("implied_volatility", text, "--rate", RATE, *options)
    assert found == pytest.approx([VOLATILITY] * 2, abs=2e-5)


def test_every_vendor_has_a_file_here():
    books = (
        read_book(text.encode(), BookOptions(given={"maturity": 1})) for text, _ in FILES.values()
    )
    assert {book.layout.vendor.marks for book in books} >= {vendor.marks for vendor in VENDORS}


@pytest.mark.parametrize("name", BROKERS)
def test_a_broker_gives_shares_and_contracts_of_100(name):
    lines = read_book(FILES[name][0].encode(), BookOptions()).lines
    held = [
        (line.underlying, line.option["type"], line.quantity * line.multiplier) for line in lines
    ]
    assert held == [("ZQM", "share", 200), ("ZQM", "call", -200), ("ZQM", "put", 300)]


@pytest.mark.parametrize("spelling", SPELLINGS, ids=lambda spelling: spelling.example)
def test_a_symbol_spells_its_contract(spelling):
    root, kind, strike, maturity, _ = contract(spelling.example)
    assert (root, strike) in (("AAPL", 95), ("BTC", 95000))
    assert (kind, str(maturity)) == ("put", "2027-06-18")


@pytest.mark.parametrize("name", CHAINS)
def test_contracts_traded_are_no_position(name):
    lines = read_book(FILES[name][0].encode(), BookOptions(given={"maturity": 1})).lines
    assert {line.quantity for line in lines} == {None}


def test_a_chain_comes_in_the_terms_of_a_request():
    chain = read_chain(FILES["ORATS"][0].encode(), BookOptions())
    assert (str(chain.valuation_date), chain.style) == ("2027-01-04", "american")
    assert chain.market == {"spot": 88.4, "rate": 0.04}
    terms = {"type": "put", "strike": 90, "maturity": "2027-06-18"}
    assert chain.rows[1] == terms | {"bid": float(SHARE["pb"]), "ask": float(SHARE["pa"])}


def test_a_statement_with_no_open_positions_is_refused():
    lines = FILES["Interactive Brokers"][0].splitlines()
    closed = "\n".join(line for line in lines if not line.startswith("Open"))
    assert "no section `Open Positions`" in refused(closed, "--spot", 88.4, "--rate", RATE)
