name: Italy, best plan
description: The best weekly levels that were found for the unperturbed run. A benchmark, not advice.
# From: epinet optimize italy/planning. It knows every parameter, and opens before the last day.
extends: regional.yaml
ensemble: null
controllers:
  lockdown:
    type: schedule
    lockdown: 1
    changes:
      2020-05-10:
        lockdown: {umbria: 0.6269}
      2020-05-17:
        lockdown: {umbria: 0.01723}
      2020-05-24:
        lockdown: {umbria: 0.06957}
      2020-05-31:
        lockdown: {aosta: 0, sardinia: 0.96859, umbria: 0.00683}
      2020-06-07:
        lockdown: {aosta: 0.04225, sardinia: 1, umbria: 0.15502}
      2020-06-14:
        lockdown: {aosta: 0.08069, molise: 0, sardinia: 0.00347, umbria: 0.67842}
      2020-06-21:
        lockdown: {aosta: 1, calabria: 0.02312, molise: 1, sardinia: 0.94664, tuscany: 0.99975,
                   trentino: 0, umbria: 0}
      2020-06-28:
        lockdown: {aosta: 0.00015, basilicata: 0, calabria: 1, marche: 0.00569, sardinia: 0.84806,
                   tuscany: 0.99995, trentino: 0.49609}
      2020-07-05:
        lockdown: {abruzzo: 0.04296, aosta: 0, basilicata: 1, calabria: 0.9982, campania: 0.02126,
                   marche: 0, sardinia: 1, tuscany: 0.50235, trentino: 0}
      2020-07-12:
        lockdown: {abruzzo: 0, basilicata: 0.006, calabria: 0.99561, campania: 1, sardinia: 0.95725,
                   tuscany: 1, trentino: 1}
      2020-07-19:
        lockdown: {abruzzo: 1, aosta: 0.98212, basilicata: 1, calabria: 0.99218, marche: 0.99626,
                   molise: 0.10025, sardinia: 0.06249, umbria: 1}
      2020-07-26:
        lockdown: {aosta: 0.27592, calabria: 0.62654, marche: 1, molise: 0.04479, sardinia: 1,
                   umbria: 0}
      2020-08-02:
        lockdown: {aosta: 1, basilicata: 0.99763, calabria: 0.00228, campania: 0.00392, molise: 1,
                   sardinia: 0.01798, tuscany: 0}
      2020-08-09:
        lockdown: {abruzzo: 0.01933, aosta: 0, basilicata: 1, calabria: 1, campania: 0.70568,
                   marche: 0, sardinia: 1, tuscany: 1, trentino: 0,
                   umbria: 0.1813}
      2020-08-16:
        lockdown: {abruzzo: 0, aosta: 0.08137, calabria: 0.95369, campania: 1, molise: 0,
                   sardinia: 0.6984, tuscany: 0.99986, umbria: 0}
      2020-08-23:
        lockdown: {abruzzo: 1, aosta: 0.06329, basilicata: 0, calabria: 0.9891, campania: 0.99406,
                   marche: 1, molise: 1, sardinia: 0.5492, tuscany: 0.99972,
                   umbria: 0.19715}
      2020-08-30:
        lockdown: {aosta: 0.15045, basilicata: 0.66089, calabria: 0.99294, campania: 0.35802,
                   molise: 0.99815, sardinia: 1, tuscany: 0.69907, trentino: 1,
                   umbria: 0.00029}
      2020-09-06:
        lockdown: {aosta: 0, basilicata: 0, calabria: 0.84825, campania: 1, marche: 0,
                   molise: 0.9927, sicily: 0.24501, tuscany: 0.99984, umbria: 0}
      2020-09-13:
        lockdown: {aosta: 0.09619, basilicata: 1, calabria: 0.70255, molise: 1, sicily: 1,
                   tuscany: 0.99993, umbria: 0.00005}
      2020-09-20:
        lockdown: {abruzzo: 0, aosta: 1, basilicata: 0.97513, calabria: 0.1948, campania: 0.00318,
                   friuli: 0, molise: 0.66549, sardinia: 0.16297, tuscany: 1,
                   trentino: 0, umbria: 0}
      2020-09-27:
        lockdown: {abruzzo: 0.0068, aosta: 0.72509, basilicata: 0.86848, calabria: 1, campania: 1,
                   emilia: 0.19538, molise: 0.10607, sardinia: 0.01445,
                   tuscany: 0.09088, trentino: 1, veneto: 0}
      2020-10-04:
        lockdown: {abruzzo: 0.27703, aosta: 0, basilicata: 0.87172, campania: 0.90801, emilia: 1,
                   friuli: 1, molise: 0.04882, sardinia: 0.2863, tuscany: 1,
                   veneto: 1}
      2020-10-11:
        lockdown: {abruzzo: 1, basilicata: 0.84635, calabria: 0.26473, campania: 0.38507,
                   friuli: 0.9944, marche: 0.99699, molise: 1, sardinia: 1}
      2020-10-18:
        lockdown: {basilicata: 1, calabria: 0.80689, campania: 0.24567, friuli: 0.99119,
                   marche: 0.99595, molise: 0, sicily: 0.29944, tuscany: 0,
                   trentino: 0}
      2020-10-25:
        lockdown: {basilicata: 0, calabria: 0.76419, campania: 0.67775, friuli: 1, marche: 1,
                   molise: 1, sicily: 0.96408, tuscany: 1}
      2020-11-01:
        lockdown: {abruzzo: 0.01035, calabria: 1, campania: 1, friuli: 0.99078, marche: 0,
                   molise: 0.99585, sardinia: 0.99459, sicily: 1}
      2020-11-08:
        lockdown: {abruzzo: 0.0221, aosta: 1, apulia: 0, basilicata: 0.99317, campania: 0.99901,
                   friuli: 0.98333, molise: 0.99759, sardinia: 0.97128}
      2020-11-15:
        lockdown: {abruzzo: 1, apulia: 1, basilicata: 0.98696, campania: 0.96486, friuli: 0.98765,
                   molise: 1, sardinia: 1, sicily: 0.98189, tuscany: 0.78316}
      2020-11-22:
        lockdown: {abruzzo: 0, aosta: 0, basilicata: 1, calabria: 0.21903, campania: 0, friuli: 1,
                   molise: 0, sicily: 1, tuscany: 0.98528, trentino: 1}
      2020-11-29:
        lockdown: {abruzzo: 1, basilicata: 0, calabria: 0.78388, campania: 0.50395, friuli: 0,
                   lazio: 0.23657, marche: 1, molise: 1, sardinia: 0.00476,
                   tuscany: 1}
      2020-12-06:
        lockdown: {calabria: 1, campania: 1, friuli: 0.95226, lazio: 1, sardinia: 0.01146,
                   tuscany: 0, trentino: 0.99577, veneto: 0}
      2020-12-13:
        lockdown: {basilicata: 0.7456, emilia: 0, friuli: 0.94785, marche: 0, sardinia: 0.01225,
                   tuscany: 1, trentino: 0.97915, veneto: 1}
      2020-12-20:
        lockdown: {abruzzo: 0.05858, basilicata: 1, emilia: 1, friuli: 1, molise: 0.16228,
                   sardinia: 0.00448, tuscany: 0.99637, trentino: 0.99513}
      2020-12-27:
        lockdown: {abruzzo: 0.07, apulia: 0.99849, basilicata: 0.95685, calabria: 0.00001,
                   campania: 0, molise: 0.05848, sardinia: 1, tuscany: 0.99354,
                   trentino: 1}
      2021-01-03:
        lockdown: {abruzzo: 0.09051, apulia: 1, basilicata: 0.93209, calabria: 0, campania: 0.00101,
                   emilia: 0.39772, molise: 0.05067, sicily: 0, tuscany: 1,
                   veneto: 0.99897}
      2021-01-10:
        lockdown: {abruzzo: 0.05106, basilicata: 0.96883, calabria: 1, campania: 1, emilia: 1,
                   molise: 0.00605, sicily: 0.11552, tuscany: 0, veneto: 0.99619}
      2021-01-17:
        lockdown: {abruzzo: 0.00047, basilicata: 0.99831, calabria: 0.94345, molise: 1, sicily: 1,
                   tuscany: 1, trentino: 0, veneto: 0.99485}
      2021-01-24:
        lockdown: {abruzzo: 1, basilicata: 1, calabria: 0.88812, veneto: 0.99636}
      2021-01-31:
        lockdown: {abruzzo: 0.99932, basilicata: 0, calabria: 0.86217, veneto: 1}
      2021-02-07:
        lockdown: {abruzzo: 0.99917, calabria: 0.85313, tuscany: 0}
      2021-02-14:
        lockdown: {abruzzo: 0, apulia: 0, calabria: 0.92892, campania: 0.00008, friuli: 0,
                   molise: 0.06617, sardinia: 0.00283, tuscany: 1}
      2021-02-21:
        lockdown: {apulia: 0.69573, calabria: 0, campania: 0.00085, emilia: 0, friuli: 0.00006,
                   lombardy: 0.69039, molise: 0, sardinia: 0.00232,
                   tuscany: 0.94854, veneto: 0}
      2021-02-28:
        lockdown: {apulia: 0, calabria: 0.99165, campania: 0.00456, emilia: 1, friuli: 0,
                   lazio: 0.16434, lombardy: 1, molise: 0.51563,
                   sardinia: 0.00271, tuscany: 0.9452, veneto: 1}
      2021-03-07:
        lockdown: {apulia: 1, calabria: 1, campania: 0.00135, friuli: 0.00022, lazio: 0, molise: 0,
                   sardinia: 0, tuscany: 1, veneto: 0}
      2021-03-14:
        lockdown: {calabria: 0, campania: 0.00334, emilia: 0.98638, friuli: 0, lazio: 1, veneto: 1}
      2021-03-21:
        lockdown: {campania: 0, emilia: 1, sicily: 0, tuscany: 0, veneto: 0.56009}
      2021-03-28:
        lockdown: {apulia: 0, emilia: 0, lombardy: 0, veneto: 1}
      2021-04-04:
        lockdown: {lazio: 0, liguria: 0.48414, piedmont: 0.22316, veneto: 0}
      2021-04-11:
        lockdown: {liguria: 0, piedmont: 0}
