# An intake catalog. hydroqr.open_sample reads it too, without intake.
metadata:
  version: 1
  description: Sample river records for hydroqr, as (gauge, day, hour) curves

sources:
  mary_river:
    description: Mary River, Australia; hourly, 2009 to 2014. The case study of the paper.
    driver: hydroqr._io.intake_source.GaugeSource
    args:
      urlpath: https://raw.githubusercontent.com/cran/robflreg/64a7b53ef3ee57cb41f52c44361eaf9eadf20a0b/data/MaryRiverFlow.rda
      sha256: 9ba0980af5a9d13914046be796b03c253bdd09d70f067a0ee81691373cc2b427
      first_day: "2009-01-01"
      gauge: mary
      variables: {flow: value}
      units: m
    metadata:
      origin: MaryRiverFlow in the R package robflreg, by Ufuk Beyaztas and Han Lin Shang
      terms: The package is under GPL-3. That is not the licence of the agency that measured the river.
      units: m, inferred; the source calls the values flow and states no unit, but their range is that of a stage
      clock: not stated; hours are numbered 1 to 24, and the undated rows are taken as consecutive days

  colorado:
    description: Colorado River, USA; three gauges in a chain below Glen Canyon Dam, with hydropeaking, 2024 to 2026.
    driver: hydroqr._io.intake_source.GaugeSource
    args:
      urlpath:
        - https://raw.githubusercontent.com/dzeke/ColoradoRiverCollaborate/f1f2aab55065b6e97b46d5831e5f268aa4f50d18/LakePowellTempElevMarginal/Data/gcmrcLeesFerry.tsv
        - https://raw.githubusercontent.com/dzeke/ColoradoRiverCollaborate/f1f2aab55065b6e97b46d5831e5f268aa4f50d18/LakePowellTempElevMarginal/Data/gcmrcColoradoRiverRM30.tsv
        - https://raw.githubusercontent.com/dzeke/ColoradoRiverCollaborate/f1f2aab55065b6e97b46d5831e5f268aa4f50d18/LakePowellTempElevMarginal/Data/gcmrcLittleColorado.tsv
      sha256:
        - 167af400786cad12b5d97f7958489dddc19c629219588e94fb5edf08f7947d23
        - da74d0b530c15b3a5c77ce38a266a925367cfe3a5d3d1d97945515b14076b0e5
        - fc508b1c0a29b4fc78cea06ebd2cbda8a6991d49dd96a00d0331e786f4a9aaf5
      variables: discharge
    metadata:
      origin: USGS Grand Canyon Monitoring and Research Center, by way of the repository dzeke/ColoradoRiverCollaborate
      terms: The repository is under BSD-3-Clause. That is not the licence of the agency.
      units: ft3 s-1
      clock: UTC-07:00 (Mountain Standard Time)
      chain: 09380000 (Lees Ferry) flows to 09383050, and on to 09383100; all three are on the main stem

  sieve:
    description: Sieve at Fornacina, Italy; hourly discharge and rain, 1992 to 1996.
    driver: hydroqr._io.intake_source.GaugeSource
    args:
      urlpath: https://raw.githubusercontent.com/albertomontanari/hymodbluecat/442126f744412048164489156bdfc71f2cce5cb9/data/sievefornacina.rda
      sha256: e57a75e9da00bccca8cfdf387ddc0847635f5b8753b50b861e458ea6fab6f642
      gauge: fornacina
      # Despite its name, P_mm_day holds mm an hour, by the package's help page.
      columns: {DateTime: time, Q_m3_s: discharge, P_mm_day: rain}
      units: {discharge: m3 s-1, rain: mm h-1}
    metadata:
      origin: sievefornacina in the R package hymodbluecat, from the repository albertomontanari/hymodbluecat
      terms: The package is under GPL-3. That is not the licence of the agency that measured the river.
      units: m3 s-1 for discharge, mm h-1 for rain
      clock: not stated

  synthetic_basin:
    description: A synthetic basin, simulated and not measured; three gauges in a chain, with rain. Needs no network.
    driver: hydroqr._io.intake_source.GaugeSource
    args:
      synthetic: {n_gauges: 3, n_days: 1095, seed: 0}
    metadata:
      origin: simulated by hydroqr
      terms: BSD-3-Clause, like hydroqr
      units: m3 s-1 for discharge, mm for rain
      clock: UTC
