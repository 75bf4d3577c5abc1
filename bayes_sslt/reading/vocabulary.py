"""Words that laboratories use for how a unit ended, and for columns that have no part in an analysis.

A word that is missing here leads to a warning and never to a wrong answer, since columns are also judged by their
values.
"""

import re
import unicodedata


def _words(text: str) -> frozenset[str]:
    return frozenset(word.strip() for word in text.split(","))


YES, NO = _words("1, true, yes, y"), _words("0, false, no, n")
SURVIVED = _words(
    """censored, right censored, right-censored, suspended, suspension, survived, survivor, no failure,
    not failed, unfailed, withdrawn, removed, running, alive, working, ok, pass, passed, none, runout, run-out"""
)
# These could be a cause's name in some laboratory, so taking one for a survivor there comes with a warning.
LIKELY_SURVIVED = _words(
    """cens, censor, susp, suspend, surviving, still running, still working, did not fail, no fail,
    no fault, dnf, nf, intact, i.o, not broken, unbroken, still ok, survive, no defect, in service, operating,
    end of test, test end, eot, run out, good, zensiert, intakt,
    kein ausfall, durchläufer, überlebt, censuré, censure, survivant, suspendu, censurado,
    suspendido, sin fallo, sin falla, suspenso, censurato, sospeso, gecensureerd, цензурировано,
    исправен, 截尾, 删失, 未失效, 打ち切り, 未故障, 관측중단"""
)
FAILED = _words(
    """f, failed, fail, failure, event, dead, died, broken, exact, ausfall, ausgefallen, defekt,
    défaillance, panne, fallo, falla, falha, guasto, отказ, 失效, 故障, 고장"""
)
LEFT, INTERVAL = _words("left, left censored, left-censored"), _words("interval, interval censored, interval-censored")
# Beside a status column these are ordinary cause labels.
SURVIVOR_CODES, AMBIGUOUS_CODES = _words("0, s"), _words("c, n, no, x, -1, 99, 999, +")
NOT_KNOWN = _words("?, unknown, masked, undetermined")

_IDENTITY = """serial, sn, s/n, id, uid, unit, specimen, sample, item, device, dut, part, component,
    index, unnamed, row, no, nr, #, label, tag, barcode, name, position, cavity, pos, slot, socket, channel,
    board, rack, fixture, station, rig, bench, tray, seriennummer, serien, probe, pruefling,
    prufling, muster, serie, seriale, matricola, echantillon, muestra, amostra, campione, серииныи,
    номер, 序号, 编号, 序列号, シリアル, 番号"""
_PEOPLE_AND_DATES = """person, operator, technician, tech, tester, engineer, inspector, analyst, initials, by, who,
    owner, date, bediener, pruefer, prufer, bearbeiter, datum, operateur, technicien, operador, tecnico, operatore,
    fecha, оператор, 操作员, 担当者"""
_REMARKS = """remark, remarks, note, notes, comment, comments, description, observation, observations, details, photo,
    file, bemerkung, bemerkungen, kommentar, notiz, anmerkung, remarque, remarques, commentaire, observaciones,
    comentario, comentarios, notas, observacoes, opmerking, opmerkingen, uwagi, примечание, комментарии, 备注, 備考"""
_ORIGIN = """lot, batch, supplier, vendor, manufacturer, site, lab, shift, wafer, product, model,
    revision, chamber, oven, charge, los, lote, lotto, партия, 批次, ロット"""
_ORIGINS_AND_PLACES = _words(
    f"""{_ORIGIN}, source, origin, plant, factory, fab, line, build, melt, datecode, mfg, material, design, variant,
    group, population, rig, bench, station, fixture, board, rack, tray, cavity, lieferant, ofen, fournisseur,
    proveedor"""
) - {"shift"}
_WITH_NAMES = _words(f"{_IDENTITY}, number, num, code, type, test, first, last, of, under, ref, reference, n, s")
_STEP = _words(
    "step, steps, stage, phase, stufe, schritt, palier, etape, paso, etapa, escalon, fase, ступень, 步, ステップ"
)
_STRESS = _words(
    """stress, temperature, temp, voltage, volt, volts, kv, load, pressure, current, humidity, rh,
    celsius, kelvin, fahrenheit, temperatur, spannung, temperatura, tension, tensione,
    amplitude, voltaje, contrainte, температура, напряжение, 温度, 电压, 電圧"""
)
_COUNT = _words(
    """count, freq, frequency, failures, qty, quantity, pieces, pcs, anzahl, stuck, haufigkeit, ausfalle, effectif,
    cantidad, quantidade, aantal, количество, 数量, 個数"""
)
_MEASURED = _words(
    """thickness, length, width, height, diameter, mass, capacitance, resistance, impedance, leakage, hardness,
    reading, drift, gain, lumen, lumens, flux, esr, dicke, masse, widerstand"""
)
# In order of precedence. A header that only names a unit, such as "Part no", is harmless too, and "Part broken" is not.
_KINDS = {
    "measured": _MEASURED,
    "step": _STEP,
    "stress": _STRESS,
    "outcome": _words("status, state, event, failed, failure, censored, censor, mode, cause, result, outcome, entry"),
    "count": _COUNT,
    "harmless": _words(f"{_PEOPLE_AND_DATES}, {_REMARKS}, {_ORIGIN}"),
}
_HOW_MANY = re.compile(
    r"(\b(no|nr|number|num)\b\.?|#) (of |units|items|parts|devices|specimens|samples)|(sample|batch|lot|group) ?size"
)
SURVIVOR_HINT = re.compile(r"(?i)censor|suspen|surviv|\b(not|still|removed|withdrawn|ok|intact|running|passed)\b")
# A phrase that marks a survivor clearly enough for a warning, even in a free remark or beside other survivors.
SURVIVOR_PHRASE = re.compile(
    r"(?i)(?<!not )\b(censor|suspended|surviv|withdrawn|intact\b|alive\b)|unfailed|unbroken|^run.?out"
    r"|still (run|work|ok|good)"
    r"|(\b(no|not|never|without)|n't) (yet )?(fail|fract|br[eo]|rupt|fault|defect|crack|damage)"
    r"|end of (the )?test|test (was )?(ended|stopped|terminated|aborted)(?! at fail)"
    r"|\b(unit|part) (is |was )?(ok|good)\b"
    r"|\b(nicht|kein|ohne) (ausgef|ausfall|bruch|gebroch|defekt)|durchläufer|\b(sans|pas de) (défaill|rupt|panne)"
    r"|\b(sin|sem) (fall|falh|rotura)"
)


def _plain(header: str) -> str:
    """Return a header in lower case, with no accents, and with spaces between words that ran together."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold()
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced)))


def _header_words(header: str) -> set[str]:
    return {*re.findall(r"[^\W\d_]+|#", _plain(header)), *re.findall("s/n", _plain(header))}


def names_an_origin(header: str) -> bool:
    """Tell whether a header says where units came from, or where they ran."""
    words = _header_words(header)
    return bool(words & _ORIGINS_AND_PLACES) or {"date", "code"} <= words


def names_a_remark(header: str) -> bool:
    """Tell whether a header stands over free remarks, which are written as the units fail."""
    return bool(_header_words(header) & _words(_REMARKS))


def names_a_date_or_person(header: str) -> bool:
    """Tell whether a header stands over dates, shifts or people, of either a unit's making or its failure."""
    return bool(_header_words(header) & _words(f"{_PEOPLE_AND_DATES}, shift, day, weekday, week, month"))


def header_kind(header: str) -> str | None:
    """Tell a header's kind by its words: one of `_KINDS`, or None."""
    plain, words = _plain(header), _header_words(header)
    if _HOW_MANY.search(plain) or (words and words <= _words("n, number, num, units, weight, weights, nombre")):
        return "count"
    if re.search(r"[°º] ?[cf]\b", plain) and not words & _MEASURED:
        return "stress"
    named = words & _words(_IDENTITY) and words <= _WITH_NAMES
    return next((kind for kind, known in _KINDS.items() if words & known), "harmless" if named else None)
