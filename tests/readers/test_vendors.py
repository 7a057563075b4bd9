"""One made-up test and one made-up spectrum, in the layouts that each maker's programs export."""

import numpy as np
import pandas as pd
import pytest

import celltruth as ct

pytestmark = pytest.mark.filterwarnings("error")

TIME = np.arange(16) * 360.0
STEP = np.repeat([1, 2, 3, 4], 4)
CURRENT = np.array([0, 0, 1.5, 0, -0.75])[STEP]  # Positive on discharge
CHARGE = np.cumsum(CURRENT) / 10
VOLTAGE = (3.9 - 0.05 * CURRENT - 0.1 * CHARGE).round(5)


def clock(seconds):
    return f"{seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:02.0f}"


def cells(row, states):
    start = max(4 * STEP[row] - 5, 0)
    time, since, current, done = TIME[row], TIME[row] - TIME[start], CURRENT[row], slice(row + 1)
    return {
        "n": row + 1,
        "step": STEP[row],
        "state": states.split("/")[int(np.sign(current))],
        "date": pd.Timestamp("2024-03-14 23:00") + pd.Timedelta(seconds=time),
        **{"s": time, "min": time / 60, "h": time / 3600, "clock": clock(time), "since": since},
        **{
            "step_clock": clock(since),
            "wrapped": clock(time)[3:],
            "V": VOLTAGE[row],
            "mV": 1e3 * VOLTAGE[row],
        },
        **{
            "A": -current,
            "mA": -1e3 * current,
            "uA": -1e6 * current,
            "size": abs(current),
            "T": 25.5,
        },
        **{"net": -CHARGE[row], "net_m": -1e3 * CHARGE[row], "Ah": abs(current) * since / 3600},
        **{"mAh": abs(current) * since / 3.6, "in": -CURRENT[done].clip(max=0).sum() / 10},
        "out": CURRENT[done].clip(min=0).sum() / 10,
    }


# Each entry has the lines above the rows, a row, and the words for rest, discharge and charge.
# A bar stands for a tab.
LOGS = {
    "Arbin MITS 4": (
        "Data_Point,Test_Time(s),Date_Time,Step_Time(s),Step_Index,Current(A),Voltage(V),"
        "Charge_Capacity(Ah),"
        "Discharge_Capacity(Ah),dV/dt(V/s),AC_Impedance(Ohm),ACI_Phase_Angle(Deg),"
        "Temperature (C)_1",
        "{n},{s},{date:%m/%d/%Y %H:%M},{since},{step},{A},{V},{in},{out},0,0,0,{T}",
    ),
    "Arbin MITS 8": (
        "Date_Time,Test_Time(s),Step_Index,Aux_Voltage_1(V),Voltage(V),Current(A),"
        "Aux_Temperature(¡æ)_1",
        "{date:%m/%d/%Y %H:%M:%S}.000,{s},{step},0.1,{V},{A},{T}",
    ),
    "Arbin database": (
        ",data_point,test_time,datetime,step_time,step_index,current,voltage,charge_capacity,"
        "discharge_capacity,"
        "temperature",
        "{n},{n},{s},1710457200,{since},{step},{A},{V},{in},{out},{T}",
    ),
    "Battery Archive": (
        "Date_Time,Test_Time (s),Cycle_Index,Current (A),Voltage (V),"
        "Environment_Temperature (C),Cell_Temperature (C)",
        "{date},{s},1.0,{A},{V},,{T}",
    ),
    "Maccor in minutes": (
        "Today's Date 03/15/2024  Date of Test:|03/14/2024| Filename:|"
        "C:\\Data\\a.001 Procedure: 0.1C; 3.0, 4.1V\n"
        "Rec#|Cyc#|Step|Test (Min)|Step (Min)|Amp-hr|Watt-hr|Amps|Volts|State|ES|DPt Time",
        "{n}|0|{step}|{min}|0|{Ah}|0|{size}|{V}|{state}|0|{date:%H:%M:%S}",
    ),
    "Maccor without a unit of time": (
        "Rec|Cycle P|Cycle C|Step|TestTime|StepTime|Cap. [Ah]|Ener. [Wh]|Current [A]|"
        "Voltage [V]|Md|ES|DPT Time",
        "{n}|0|0|{step}|{min}|0|{Ah}|0|{size}|{V}|{state}|0|{date:%m/%d/%Y %I:%M:%S %p}",
    ),
    "Maccor export 2": (
        "Rec#,Cycle P,Step,Test Time,Step Time,Capacity (AHr),Current (A),Voltage (V),MD,ES,DPT,"
        "EVTemp (C),Aux #1",
        "{n},0,{step},:0:{clock},:0:{step_clock},{Ah},{size},{V},{state},0,,25,1.58",
    ),
    "Maccor with a row of units": (
        "Name:,a.038,,,,,,,\n,,,,,,,,\nRec,Step,Test Time,Capacity,Current,Voltage,Md,"
        "Temperature Cell,Temp 2\n"
        ",,(Hr),(mAHr),(mA),(V),,[degC],(C)",
        "{n},{step},{h},{mAh},{mA},{V},{state},{T},0",
    ),
    "Maccor in milliamperes": (
        "Rec#|Cyc#|Step|Test (Sec)|mAmp-hr|mWatt-hr|mAmps|mVolts|State",
        "{n}|0|{step}|{s:,.2f}|{mAh}|0|{mA:,.2f}|{mV:,.2f}|{state}",
    ),
    "Neware 7": (
        "Record Index,Status,JumpTo,Cycle,Step,Cur(mA),Voltage(V),CapaCity(mAh),"
        "Relative Time(h:min:s.ms),"
        "Absolute Time",
        "{n},{state},1,1,{step},{mA},{V},{mAh},{step_clock}.000,{date}",
        "Rest/CC_DChg/CCCV_Chg",
    ),
    "Neware 7, real time": (
        "Record number,State,Steps,Current(A),Voltage(V),Relative Time(h:min:s.ms),"
        "Real Time(h:min:s.ms),"
        "Aux.CH TU1 T(°C)",
        "{n},{state},{step},{A},{V},{step_clock}.000,{date},{T}",
        "Rest/CC DChg/CC Chg",
    ),
    "Neware 7, quoted tabs": (
        '"Step ID","Record ID","Time(H:M:S:ms)","Vol(mV)","Cur(mA)","Temperature(?)","Cap(mAh)",'
        '"Realtime"',
        '"|{step}","|{n}","|{step_clock}:000","|{mV}","|{mA}","|{T}","|{mAh}","|{date}"',
    ),
    "Neware 8, nested": (
        "Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah),Chg. Time,DChg. Time\n"
        ",Step Index,Step Type,Step Time,Capacity(Ah),Oneset Volt.(V),End Voltage(V)\n"
        ",,DataPoint,Time,Total Time,Current(A),Voltage(V),Capacity(Ah),Date,V1(V),T1(?),CPU(?)\n"
        "1,0.3,0.6,00:24:00,00:24:00,1,Rest,00:18:00,0.0,3.9,3.9,0.0,26.6,26.6",
        ",,{n},{step_clock},{clock},{A},{V},{Ah},{date},0.0,{T},31",
    ),
    "Neware in Chinese": (
        "数据序号,工步号,工步类型,时间,总时间,电流(A),电压(V),容量(Ah),绝对时间,T1(℃)",
        "{n},{step},{state},{step_clock},{clock},{size},{V},{Ah},{date},{T}",
        "搁置/恒流放电/恒流充电",
    ),
    "NewareNDA": (
        "Index,Cycle,Step,Status,Time,Voltage,Current(mA),Timestamp,T1",
        "{n},1,{step},{state},{since},{V},{mA},{date}+01:00,{T}",
        "Rest/CC_DChg/CC_Chg",
    ),
    "EC-Lab, three electrodes": (
        "EC-Lab ASCII FILE\nNb header lines : 6\n\nIs                  0.000     -1.500    \n\n"
        "mode|ox/red|Ns|time/s|control/V/mA|Ewe/V|Ece/V|(Q-Qo)/mA.h|<I>/mA|Ewe-Ece/V|"
        "Analog IN 1/V|",
        "1|0|{step}|{s:E}|0|4.0|0.1|{net_m:E}|{mA:E}|{V:E}|0",
    ),
    "BT-Lab with dates": (
        "Ns changes|Ns|time/s|Ecell/V|I/mA|step time/s|Temperature/\ufffdC|",
        "0|{step}|{date:%m/%d/%Y %H:%M:%S}.000|{V}|{mA}|{since}|{T}",
    ),
    "Basytec with spaces": (
        "~Resultfile from Basytec Battery Test System\n~Start of Test: 14.03.2024 23:00:00\n~\n"
        "~Time[h] DataSet DateTime t-Step[h] Line Command U[V] I[A] Ah[Ah] T1[°C] Cyc-Count State",
        "{h} {n} {date:%d.%m.%Y %H:%M:%S} 0 {step} {state} {V} {A} {net} {T} 1 0",
        "Pause/Discharge/Charge",
    ),
    "Basytec with commas": (
        "~Name of Test: 1C, 25 °C\n~\n~Time[h],DataSet,Date,Time,Line,Command,U[V],I[A],Ah-Step,"
        "T01[°C]",
        "{h},{n},{date:%d.%m.%Y},{date:%H:%M:%S},{step},{state},{V},{A},0,{T}",
        "Pause/Discharge/Charge",
    ),
    "Digatron": (
        "\nMeasurement ID,549\nStart Time,3/14/2024 11:00:00 PM\nNominal Capacity, 3\n\n\0\n"
        "Time Stamp,Step,Status,Prog Time,Step Time,Procedure,Voltage,Current,Temperature,"
        "Capacity,Cnt,\n"
        ",,,,,,[V],[A],[C],[Ah],[Cnt],",
        "{date:%m/%d/%Y %I:%M:%S %p},{step},{state},{clock}.000,{step_clock}.000,LG,{V},{A},{T},"
        "{net},1,",
        "PAU/DCH/CHA",
    ),
    "Digatron after Excel dropped the hours": (
        "Time Stamp,Step,Status,Prog Time,Voltage,Current\n,,,,[V],[A]",
        "{date:%m/%d/%Y %H:%M},{step},{state},{wrapped}.0,{V},{A}",
        "PAU/DCH/CHA",
    ),
    "Digatron in German": (
        "Zeitstempel;Schritt;Zustand;Programmdauer;Schrittdauer;Spannung;Strom;AhAkku;AhLad;"
        "AhEla;Temp13\n"
        ";;;;;[V];[A];[Ah];[AhLad];[AhEla];[T1]",
        "{date:%d.%m.%Y %H:%M:%S};{step};{state};{clock};{step_clock};{V};{A};{net};{in};{out};{T}",
        "PAU/ELA/LAD",
    ),
    "Digatron with units after #": (
        "Step,Status,Timestamp,Program Duration#s,Step Duration#s,Voltage#V,Current#A,AhCha#Ah,"
        "AhDch#Ah,Tenv#degC,"
        "T1#degC",
        "{step},{state},{date}+00:00,{s},{since},{V},{A},{in},{out},20,{T}",
        "PAU/CC_DCH/CC_CHG",
    ),
    "Novonix": (
        "[Summary]\nCell: 1\n[End Summary]\n[Protocol]\n[0: Open_circuit_storage:]\n"
        "[End Protocol]\n[Data]\n"
        "Date and Time,Cycle Number,Step Number,Run Time (h),Step Time (h),Current (A),"
        "Potential (V),Capacity (Ah),"
        "Temperature (°C),Circuit Temperature (°C)",
        "{date:%Y-%m-%d %I:%M:%S %p},1,{step},{h},0,{A},{V},{net},{T},31",
    ),
    "Landt as text": (
        "Rec#|Cyc#|Step|Test(Sec)|Step(Sec)|Amp-hr|Watt-hr|Amps|Volts|State|ES|DPt-Time",
        "{n}|1|{step}|{s}|{since}|{Ah}|0|{A}|{V}|{state}|0|{date}",
    ),
    "Landt": (
        "Record,SysTime,Cycle,TestTime,Voltage/V,Current/uA,SpeCap/mAh/g,AuxTemp/℃,State",
        "{n},{date:%Y/%m/%d %H:%M:%S},1,0-{clock},{V},{uA},0,{T},{state}",
        "R/D_CC/C_CC",
    ),
    "Landt, unsigned": (
        "Index,TestTime/Sec.,StepTime/Sec.,Voltage/V,Current/A,Temperature/℃,Step-State",
        "{n},{s},{since},{V},{size},-,{state}",
        "R/RateD/RateC",
    ),
    "Bitrode": (
        '"Test Name","HPPC"\n\n"Total Time, (h:m:s)","Loop Counter #1","Step","Step time,'
        ' (h:m:s)","Current, A",'
        '"Voltage, V","Amp-Hours, AH","Temperature A1, °C","Mode","Data Acquisition Flag"',
        '="{clock}.0",1,{step},="{step_clock}.0",{A},{V},{net},{T},{state}, ',
        "REST/DCHG/CHRG",
    ),
    "PyBaMM": (
        "Time [s],Current [A],Terminal voltage [V],X-averaged cell temperature [C],Cycle,Step",
        "{s},{A},{V},{T},0,{step}",
    ),
    "A logger's time of day": ("Time,Vbat (V),Ibat (A),Tbat (C)", "{date:%H:%M:%S},{V},{A},{T}"),
    "Names with units joined": ("timeS,packVoltageV,packCurrentA,cellTempC", "{s},{V},{A},{T}"),
}


@pytest.mark.parametrize("name", LOGS)
def test_cyclers(tmp_path, name):
    header, row, states = (*LOGS[name], "R/D/C")[:3]
    lines = [header, *(row.format(**cells(index, states)) for index in range(TIME.size))]
    (path := tmp_path / "export").write_text("\n".join(lines).replace("|", "\t"), encoding="utf-8")
    log = ct.read_log(path)
    np.testing.assert_allclose(
        [log.time - log.time[0], log.current, log.voltage], [TIME, CURRENT, VOLTAGE], atol=1e-6
    )
    assert (log.temperature is not None and np.allclose(log.temperature, 298.65)) == ("{T}" in row)
    if any(f"{{{counter}" in row for counter in ("net", "Ah", "mAh", "out")):
        np.testing.assert_allclose(log.counter, CHARGE, atol=1e-6)


FREQUENCY = np.logspace(3, -2, 16)
Z = 0.02 + 2e-7j * np.pi * FREQUENCY + 0.03 / (1 + 2j * np.pi * FREQUENCY * 0.05)
SPECTRA = {
    "Gamry": (
        "EXPLAIN\nTAG|EISGALV\nFREQINIT|QUANT|1.0E+003|Initial Fre&q. (Hz)\nOCVCURVE|TABLE|1\n"
        "|Pt|T|Vf|Vm|Temp\n"
        "|#|s|V vs. Ref.|V|deg C\n|0|0.25|3.6|3.6|-327.67\nEOC|QUANT|3.6|Open Circuit (V)\n"
        "ZCURVE|TABLE\n"
        "|Pt|Time|Freq|Zreal|Zimag|Zsig|Zmod|Zphz|ZrealDrCor|Idc|Vdc|IERange\n"
        "|#|s|Hz|ohm|ohm|V|ohm|°|ohm|A|V|#",
        "|{n}|{n}|{f}|{re}|{im}|1|{mod}|{deg}|0|0|3.6|7",
    ),
    "EC-Lab, polar": ("freq/Hz|Re(Z)/Ohm|¦Z¦/Ohm|Phase(Z)/deg|z cycle|", "{f}|{re}|{mod}|{deg}|1"),
    "EC-Lab, three electrodes": (
        "freq/Hz|Re(Zce)/Ohm|-Im(Zce)/Ohm|Re(Z)/Ohm|-Im(Z)/Ohm|Re(Y)/Ohm-1|Im(Y)/Ohm-1",
        "{f}|1|1|{re}|{minus}|1|1",
    ),
    "Autolab NOVA": (
        "Index;Frequency (Hz);Z' (Ω);-Z'' (Ω);Z (Ω);-Phase (°);Time (s)",
        "{n};{f};{re};{minus};{mod};0;{n}",
    ),
    "Autolab FRA": (
        "Procedure : cell\nDescription\nt =  1.0 s\n"
        " f/Hz | Z'/Ohm | -Z''/Ohm | time/s | Edc/V | Idc/A |\n 16",
        " {f}| {re}| {minus}| {n}| 3.6| 0|",
    ),
    "CH Instruments": (
        "Mar. 14, 2024   23:00:00\nA.C. Impedance\n\nFreq/Hz|Z'/ohm|Z\"/ohm|Z/ohm|Phase/deg\n",
        "{f}|{re}|{im}|{mod}|{deg}",
    ),
    "ZView": (
        "ZPLOT2 ASCII\n  Data Points: 16\n"
        "  Freq(Hz)|Ampl|Bias|Time(Sec)|Z'(a)|Z''(b)|GD|Err|Range\nEnd Comments",
        "{f}|0.01|0|{n}|{re}|{im}|0|0|0",
    ),
    "Solartron": (
        "Result Number,Sweep Number,Time,Frequency (Hz),Impedance Magnitude (Ohms),"
        "Impedance Phase Degrees (')",
        "{n},1,00:00:01,{f},{mod},{deg}",
    ),
    "VersaStudio": (
        "<Segment1>\nType=2\nDefinition=Segment #, Point #, E(V), I(A), Elapsed Time(s),"
        " Frequency(Hz), E Real, "
        "E Imag, Z Real, Z Imag, 0\n0,0,3.6,0,0,0,0,0,0,0",
        "1,{n},3.6,0,{n},{f},1,1,{re},{im}",
    ),
    "Zahner": (
        "Number  Frequency/Hz  Impedance/Ohm  Phase/deg  Significance",
        "{n}  {f}  {mod}  {deg}  1",
    ),
    "Ivium": ("Z1 /ohm|Z2 /ohm|freq. /Hz", "{re}|{im}|{f}"),
    "Admiral": (
        'Step number,Frequency (Hz),¦Z¦ (Ohms),Z\' (Ohms),"-Z"" (Ohms)"',
        "1,{f},{mod},{re},{minus}",
    ),
    "Arbin": ("Test_ID,Step_ID,Frequency,Zmod,Zphz", "1,2,{f},{mod},{deg}"),
    "Digatron, polar": ("Status;ActFreq;Betrag (Ohm);Phase", "EIS;{f};{mod};{deg}"),
    "German": ("Frequenz [Hz];Realteil [Ohm];Imaginärteil [Ohm]", "{f};{re};{im}"),
    "Typed by hand": ("f (Hz),Real Z (Ohm),Imaginary Z (Ohm)", "{f},{re},{im}"),
}


@pytest.mark.parametrize("name", SPECTRA)
def test_potentiostats(tmp_path, name):
    header, row = SPECTRA[name]
    rows = [
        row.format(
            n=n, f=f, re=z.real, im=z.imag, minus=-z.imag, mod=abs(z), deg=np.angle(z, deg=True)
        )
        for n, (f, z) in enumerate(zip(FREQUENCY, Z, strict=True))
    ]
    (path := tmp_path / "export").write_text(
        "\n".join([header, *rows]).replace("|", "\t").replace("¦", "|"), encoding="utf-8"
    )
    spectrum = ct.read_spectrum(path)
    np.testing.assert_allclose([spectrum.frequency, spectrum.impedance], [FREQUENCY, Z])
