"""The description of a served Pluto that libiio builds its context from."""

from xml.etree.ElementTree import Element, SubElement, tostring

from sims.wire.ad936x import ADC, DAC, PHY, Chip

_NAMES = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}
_STREAMS = {DAC: ("output", "le:S16/16>>0"), ADC: ("input", "le:S12/16>>0")}


def context_xml(chip: Chip) -> str:
    context = Element("context", name="network", description="simulated by hil serve")
    model = "AD9363A" if chip.channels == 1 else "AD9361, 2r2t"
    facts = {"hw_model": f"Simulated PlutoSDR ({model})", "hw_serial": chip.serial}
    for name, value in {**facts, "fw_version": "simulated"}.items():
        SubElement(context, "context-attribute", name=name, value=value)
    parents = {(d, ""): SubElement(context, "device", id=d, name=n) for d, n in _NAMES.items()}
    for device, (direction, form) in _STREAMS.items():
        for index in range(2 * chip.channels):
            stream = SubElement(parents[device, ""], "channel", id=f"voltage{index}")
            stream.set("type", direction)
            SubElement(stream, "scan-element", index=str(index), format=form)
            parents[device, f"{direction.upper()} voltage{index}"] = stream
    for device, channel, name in chip.attributes:
        if channel == "DEBUG":
            SubElement(parents[device, ""], "debug-attribute", name=name)
            continue
        if (device, channel) not in parents:
            direction, label = channel.lower().split()
            made = SubElement(parents[device, ""], "channel", id=label, type=direction)
            if device == DAC:
                tone = int(label.removeprefix("altvoltage"))
                made.set("name", f"TX{tone // 4 + 1}_{'IQ'[tone // 2 % 2]}_F{tone % 2 + 1}")
            parents[device, channel] = made
        SubElement(parents[device, channel], "attribute", name=name)
    return f'<?xml version="1.0"?>{_doctype(context)}{tostring(context, "unicode")}'


def _doctype(root: Element) -> str:
    """libiio prints warnings about whatever is not declared, so all that is used is declared."""
    used: dict[str, set[str]] = {}
    for element in root.iter():
        used.setdefault(element.tag, set()).update(element.attrib)
    rules = [f"<!ELEMENT {tag} ANY>" for tag in used]
    rules += [f"<!ATTLIST {t} {name} CDATA #IMPLIED>" for t in used for name in sorted(used[t])]
    return f"<!DOCTYPE context [{''.join(rules)}]>"
