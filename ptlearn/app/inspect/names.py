"""What a column's name says of its role. A pattern is sought in the name's words, in lower case and without accents."""

import re
import unicodedata

_PERSON = r"u?subj(ect)?|patient(in)?|pat|pt|participant|person|user|individual|child|animal|paciente|sujet|proband"
_KEY = r"id|no|nr|num(ber)?|code"
SUBJECT = rf"^(({_KEY}) ?)?({_PERSON}|record|study|(icu ?)?stay|hadm|episode|trajectory|case) ?({_KEY})?$|^(p?id|mrn)$"
KEY = r"\b(id|uuid|index|row|unnamed|obs)\b"
PRIVATE = r"name\b|\b(nom|nombre|seri[ae]|mrn|ssn|dob|birth|e ?mail|phone|address|transmitter|device)"
STAFF = r"\w ?ed by$|\b(editor|author|caregiver id|entered ?by|user ?name)\b"
TIME = (
    r"\b(t|(chart)?time(stamp|point|step)?|(a?visite?a?|besuch)(num|n)?|step|stage|date|datum|fecha|day|tag|jour|week|woche"
    r"|semaine|semana|month|monat|mois|year|hour|period|cycle|wave|session|occasion|round|bloc|event|decision)s?\b"
)
ACTION = (
    r"^a( \d+)?$|\b(action|treat(ment|ed)?|trt|tx|rx|therap(y|ie)|dos(e|is|age|ing)|drug|arm|intervention|regimen"
    r"|medication|prompt(ed)?|sen[dt]|assign(ed|ment)|behandlung|traitement|tratamiento)s?\b"
)
A_TREATMENT = r"\b(insulin|bolus|fluid|(vaso)?pressor|vaso|antibiotic|ventilation|heparin|warfarin|chemo|surgery)s?\b"
REWARD = r"^[ry]( \d+)?$|\b(reward|outcome|utility|endpoint|payoff|ergebnis|resultat|resultado)s?\b"
STAGE_REWARD = r"^r \d+$|\b(reward|utility|payoff)\b"
_DEATH = r"died|death|dead|mortality|expired?"
A_RESULT = (
    rf"\b({_DEATH}|surviv\w+|alive|response|responded|responder|success|remission|relapsed?|cured?|recover\w+|result"
    r"|quality|relief)\b"
)
HARM = (
    rf"\b({_DEATH}|relapsed?|pain|cost|loss|toxicity|adverse|failure|severity|symptoms?|readmi\w+|los|bmi|sbp|sofa"
    r"|(hb ?)?a 1 c|phq|hamd|qids|panss|depression)\b"
)
END = rf"\b({_DEATH}|done|terminal|end(ed)?|discharged?|absorbing)\b"
LATER = (
    r"\b(next|post|after|final|future|later|follow ?up|fu|change|delta|improvement|end|discharged?|los"
    r"|length of stay|censor\w*|drop(ped)? ?out)\b"
)
DEATH = rf"\b({_DEATH})\b"
ALIVE = r"\b(alive|survived|living)\b"
WELCOME = r"\b(respon\w+|success|remission|cured?|recover\w+|relief|discharged?|pregnan\w+|reward|utility|payoff)\b"
STATUS = r"^((vital|event|final|end|os|pfs|dfs|fu|surv\w*) ?)?(status|event)$|^(fustat|delta)$"
EVENT = r"\b(event|relapsed?|recurrence|progress(ion|ed)|failure|outcome|endpoint)\b"
NO_EVENT = r"\b(alive|living|surviv\w+|cens\w*|lost|ltfu|withdr\w+|drop\w*|complete\w*|ongoing|no(ne|t)?|free)\b"
CENSORED = r"\b(cens(or\w*)?|cnsr)\b"
LOST = (
    rf"{CENSORED}|\b(ltfu?|drop(ped)? ?outs?|withdr[ae]wn?|attrition)\b"
    r"|^((is|was) )?(lost|loss to)( to)?( f\w+( up)?)?( \d+)?$"
)
KEPT = r"\b(un|not )censored\b"
C_NODE = r"^c( \d+)?$"  # a name for censoring only if the values agree
FOLLOW_UP_TIME = (
    r"^(fu ?time|tte|t? ?(stop|end|exit))$|\btime to (event|death|relapse|failure|progression)\b"
    r"|^last (day|date|seen|contact|follow ?up)( date)?$"
    r"|\b(surv(ival)?|os|pfs|dfs|fu|follow ?up|event|death|end|exit|stop|censor\w*) ?(time|date|day|week|month|year)s?$"
)
NOT_FOLLOW_UP = r"\b(age|birth|since diagnosis)\b"
EARLIER = r"\b(state|prev(ious)?|prior|past|pre|before|lag(ged)?|base(line)?|last|history|yesterday|recent)\b"
AVAILABLE = r"\b(avail\w*|eligib\w+|(re ?)?randomi[sz]ed)\b"
PROPENSITY = r"^(p|ps|pi)( \d+)?$|\b(prob(ability)?|propensity|pscore)\b"
ROW_WEIGHT = r"\b(sampl(e|ing)|survey|design|case|ipt?w?|ipc) ?(weight|wt)s?\b|^(ip[tc]?w|pweight)$"
SITE = r"\b(site|cent(er|re)|clinic|hospital)\b"
CODED = rf"{SITE}|\b(region|country|race|ethnicity|type|category|diagnosis|ward)\b"
DAY = r"^((study|visit|calendar) )?(date|day|datum|tag|jour|fecha)$"
HOUR = r"^(hour|hr|stunde|heure|hora)( of( the)? day)?$"
DURATION = r"^(t|time|days|weeks|months|years)$|^time (in )?(day|week|month|year)s$|^(time|days|weeks|months) to\b"
ENTRY = r"\b(t? ?start|entry|enrol\w*|rand\w*|baseline|visit)\b"
EVENT_CODE = (
    r"(code|item ?id|concept id|lab ?name|paramcd|testcd)$|\b(loinc|icd|snomed)\b"
    r"|^((event|lab|test|item|observation) )?(item|variable|param(eter)?|label|description|name|type|test|event)$"
)
EVENT_VALUE = r"^((numeric|text|lab|event|result) ?)?(value|result|amount)( ?num| as number)?$|^aval$"
RANKS = ["none", "no", "off", "placebo", "low", "medium", "moderate", "standard", "high"]


def words_of(name: str) -> str:
    """ "visitNo_2" gives "visit no 2"."""
    plain = "".join(each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each))
    return " ".join(re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower()))
