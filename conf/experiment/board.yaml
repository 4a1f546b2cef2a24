summary: The main board. 16 attacks of six families with three seeds, clean controls, retraining and a sweep of the rate.
preset: board
# confusion_training needs a GPU, and is left out.
every: >-
  defense=re,re_plus,winnow,ss,ac,ci,flare,spectre,scan,strip,agpd,psbd,ibd_psc,label_check,random,oracle
  retrain=false
grids:
  - title: Every attack, with one seed
    cells: >-
      attack=pattern_a,pattern_c,pattern_e,ftrojan,badnets,blended,tact,wanet,bpp,sig,label_consistent,narcissus,adaptive_blend,adaptive_patch,haoti,all_to_all
      seed=10
  - title: Clean controls
    cells: attack=none seed=10,11,12
  # On the tuning seed, none of these six is near a limit of the rule for taking hold.
  - title: A second seed for one attack of each family
    cells: attack=pattern_c,badnets,bpp,sig,adaptive_patch,all_to_all seed=11
  - title: Retraining on those six attacks
    cells: attack=pattern_c,badnets,bpp,sig,adaptive_patch,all_to_all seed=10 retrain=true
  - title: A second seed for the other attacks
    cells: attack=pattern_a,pattern_e,ftrojan,blended,tact,wanet,label_consistent,narcissus,adaptive_blend,haoti seed=11
  - title: A third seed for every attack
    cells: >-
      attack=pattern_a,pattern_c,pattern_e,ftrojan,badnets,blended,tact,wanet,bpp,sig,label_consistent,narcissus,adaptive_blend,adaptive_patch,haoti,all_to_all
      seed=12
  - title: A sweep of the poison rate
    cells: attack=badnets,blended attack.rate=0.002,0.005,0.01,0.05,0.1 seed=10,11,12
